package store

import (
	"fmt"
	"strconv"
	"strings"
	"time"
)

// A record of the fleet's log is "id kind softAt spare value". The id is
// random. softAt is in nanoseconds on the fleet's clock, or 0.
const recordIDLength = 16

// Besides the selectors' names, a record's kind is one of these.
const (
	// kindDoubt stands for purges too many to list. A kind unknown to this release is read as it.
	kindDoubt = "doubt"
	// kindCarry gives the id of the last record that a replica had read in a log that is lost.
	kindCarry = "carry"
)

var selectorNames = [selectorCount]string{"url", "tag", "prefix", "all"}

func encodeRecord(kind string, softAt Instant, spare uint64, value string) string {
	return fmt.Sprintf("%016x %s %d %x %s", newID(), kind, softAt, spare, value)
}

func (c change) encode(offset time.Duration) string {
	if c.softAt != 0 {
		c.softAt = c.softAt.Add(offset)
	}
	return encodeRecord(selectorNames[c.selector], c.softAt, c.spare, c.value)
}

// decodeRecord returns the record's kind: a selector's name, kindCarry, or else kindDoubt.
func decodeRecord(record string, offset time.Duration) (kind string, c change) {
	parts := strings.SplitN(record, " ", 5)
	if len(parts) != 5 || len(parts[4]) > maxPurgeValue {
		return kindDoubt, c
	}
	softAt, timeErr := strconv.ParseInt(parts[2], 10, 64)
	spare, spareErr := strconv.ParseUint(parts[3], 16, 64)
	if timeErr != nil || spareErr != nil {
		return kindDoubt, c
	}
	c = change{value: parts[4], spare: spare}
	if softAt != 0 {
		c.softAt = Instant(softAt).Add(-offset)
	}
	for index, name := range selectorNames {
		if name == parts[1] {
			c.selector = selector(index)
			return name, c
		}
	}
	if parts[1] == kindCarry {
		return kindCarry, c
	}
	return kindDoubt, c
}
