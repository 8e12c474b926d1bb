package purgelog

import (
	"encoding/base64"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"time"
)

// A record of the fleet's log is "id kind softAt spare value". The id is
// random. softAt is in nanoseconds on the fleet's clock, or 0. For spare,
// see Purge.spareOrDeadline.
//
// The id may be followed by a refinement, ":name:argument...", which narrows
// the purge. A release that does not know the refinement applies the wider
// purge that the rest of the record states, so it never confirms a purge that
// it has not applied. A pattern refines "all", and a URL's digest a "prefix".
const recordIDLength = 16

// The refinements for the digest of a long URL, and of a short one.
const (
	digestRefinement = "digest"
	shortRefinement  = "short"
)

// Besides the selectors' names, a record's kind is one of these.
const (
	// KindDoubt stands for purges too many to list. A kind unknown to this release is read as it.
	KindDoubt = "doubt"
	// KindCarry gives the id of the last record that a replica had read in a log that is lost.
	KindCarry = "carry"
)

var selectorNames = [selectorCount]string{"url", "tag", "prefix", "all", "pattern", "tag-pattern"}

// RecordID returns a copy of the id at the start of a record.
func RecordID(record string) string { return strings.Clone(record[:min(len(record), recordIDLength)]) }

// Subject returns a record without its id. Repeats of a hard purge have the same subject.
func Subject(record string) string { return record[min(len(record), recordIDLength):] }

// DoubtRecord returns a record that makes every replica revalidate all its entries.
func DoubtRecord() string { return encodeRecord("", KindDoubt, Purge{}) }

// CarryRecord returns a record of KindCarry.
func CarryRecord(id string) string { return encodeRecord("", KindCarry, Purge{Value: id}) }

func encodeRecord(refinement, kind string, c Purge) string {
	return fmt.Sprintf("%016x%s %s %d %x %s", rand.Uint64(), refinement, kind, c.SoftAt, c.spareOrDeadline(), c.Value)
}

// Encode returns c as a record. offset is the fleet's clock minus this replica's.
func (c Purge) Encode(offset time.Duration) string {
	c = c.Compact()
	if c.SoftAt != 0 {
		c.SoftAt += int64(offset)
	}
	if c.Deadline != 0 {
		c.Deadline += int64(offset)
	}
	switch {
	case c.short:
		return encodeRecord(":"+shortRefinement+":"+c.digest, selectorNames[ByPrefix], c)
	case c.digest != "":
		return encodeRecord(":"+digestRefinement+":"+c.digest, selectorNames[ByPrefix], c)
	case c.isPattern():
		encode := base64.RawURLEncoding.EncodeToString
		refinement := ":" + selectorNames[c.Selector] + ":" + encode([]byte(c.Value)) + ":" + encode([]byte(c.Host))
		return encodeRecord(refinement, selectorNames[ByAll], Purge{SoftAt: c.SoftAt, Deadline: c.Deadline})
	}
	return encodeRecord("", selectorNames[c.Selector], c)
}

// Decode returns the record's kind: a selector's name, KindCarry, or else KindDoubt.
func Decode(record string, offset time.Duration) (kind string, c Purge) {
	parts := strings.SplitN(record, " ", 5)
	if len(parts) != 5 || len(parts[4]) > MaxValue {
		return KindDoubt, c
	}
	softAt, timeErr := strconv.ParseInt(parts[2], 10, 64)
	spare, spareErr := strconv.ParseUint(parts[3], 16, 64)
	if timeErr != nil || spareErr != nil {
		return KindDoubt, c
	}
	c = Purge{Value: parts[4]}
	if softAt != 0 {
		c.SoftAt = softAt - int64(offset)
	}
	c.setSpareOrDeadline(spare, -offset)
	if parts[1] == KindCarry {
		return KindCarry, c
	}
	index := slices.Index(selectorNames[:ByPattern], parts[1])
	if index < 0 {
		return KindDoubt, c
	}
	c.Selector = Selector(index)
	c = c.refined(strings.Split(parts[0], ":")[1:]).Compact()
	return selectorNames[c.Selector], c
}

// refined narrows c, or returns it as it is if the refinement is unknown or damaged.
func (c Purge) refined(refinement []string) Purge {
	switch {
	case len(refinement) == 2 && (refinement[0] == digestRefinement || refinement[0] == shortRefinement) && refinement[1] != "":
		c.Selector, c.digest, c.short = ByURL, refinement[1], refinement[0] == shortRefinement
	case len(refinement) == 3:
		index := slices.Index(selectorNames[ByPattern:], refinement[0])
		value, valueErr := base64.RawURLEncoding.DecodeString(refinement[1])
		host, hostErr := base64.RawURLEncoding.DecodeString(refinement[2])
		if index >= 0 && valueErr == nil && hostErr == nil {
			return Purge{Selector: ByPattern + Selector(index), Value: string(value), Host: string(host), SoftAt: c.SoftAt, Deadline: c.Deadline}
		}
	}
	return c
}
