package purgelog

import (
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"time"
)

// A record of the fleet's log is "id kind softAt spare value". The id is
// random. softAt is in nanoseconds on the fleet's clock, or 0.
const recordIDLength = 16

// RecordID returns a copy of the id at the start of a record.
func RecordID(record string) string { return strings.Clone(record[:min(len(record), recordIDLength)]) }

// DoubtRecord returns a record that makes every replica revalidate all its entries.
func DoubtRecord() string { return encodeRecord(KindDoubt, 0, 0, "") }

// CarryRecord returns a record of KindCarry.
func CarryRecord(id string) string { return encodeRecord(KindCarry, 0, 0, id) }

// Besides the selectors' names, a record's kind is one of these.
const (
	// KindDoubt stands for purges too many to list. A kind unknown to this release is read as it.
	KindDoubt = "doubt"
	// KindCarry gives the id of the last record that a replica had read in a log that is lost.
	KindCarry = "carry"
)

var selectorNames = [selectorCount]string{"url", "tag", "prefix", "all"}

func encodeRecord(kind string, softAt int64, spare uint64, value string) string {
	return fmt.Sprintf("%016x %s %d %x %s", rand.Uint64(), kind, softAt, spare, value)
}

// Encode returns c as a record. offset is the fleet's clock minus this replica's.
func (c Purge) Encode(offset time.Duration) string {
	if c.SoftAt != 0 {
		c.SoftAt += int64(offset)
	}
	return encodeRecord(selectorNames[c.Selector], c.SoftAt, c.Spare, c.Value)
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
	c = Purge{Value: parts[4], Spare: spare}
	if softAt != 0 {
		c.SoftAt = softAt - int64(offset)
	}
	for index, name := range selectorNames {
		if name == parts[1] {
			c.Selector = Selector(index)
			return name, c
		}
	}
	if parts[1] == KindCarry {
		return KindCarry, c
	}
	return KindDoubt, c
}
