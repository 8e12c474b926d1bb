package purgelog

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/herdgate/herdgate/internal/text/mask"
)

const (
	// MaxValue bounds the URL, prefix or tag of a purge.
	MaxValue = 64 << 10
	// longURL is the decoded length above which a URL is logged by its digest.
	// Any client can cause a purge of a URL by a write, so that record must be small.
	longURL = 256
)

// Selector is the part of an entry that a purge is compared with.
type Selector uint8

// The selectors.
const (
	ByURL Selector = iota
	ByTag
	ByPrefix
	ByAll
	ByPattern    // an RE2 expression, searched for in the path and query
	ByTagPattern // an RE2 expression, searched for in each tag
	selectorCount
)

// Purge is a purge as the log takes it. Times are nanoseconds since 1970 on this replica's clock.
type Purge struct {
	Selector Selector
	Value    string
	// Host is an RE2 expression that limits a pattern to some hosts, or empty.
	Host string
	// SoftAt is when a soft purge was made, and 0 for a hard one.
	SoftAt int64
	// Spare is the id of an entry that the purge does not touch.
	Spare uint64
	// Deadline makes a purge gradual: it is when the purge becomes hard. It is 0 for the others, and excludes SoftAt and Spare.
	Deadline int64

	// digest stands for a URL that is long or may hold a secret. Value then has only the start of it.
	digest string
	// short says that the digest's URL is no longer than longURL. Earlier releases look up only long URLs by digest.
	short bool
}

func (c Purge) isPattern() bool { return c.Selector == ByPattern || c.Selector == ByTagPattern }

// IsHard reports whether c ends its entries at once.
func (c Purge) IsHard() bool { return c.SoftAt == 0 && c.Deadline == 0 }

// spareOrDeadline is the one number that stored purges have for both. An entry's id is odd and a deadline
// is made even, so an earlier release spares no entry, and applies a gradual purge as a hard one.
func (c Purge) spareOrDeadline() uint64 { return c.Spare | uint64(c.Deadline)&^1 }

// setSpareOrDeadline is the inverse of spareOrDeadline. shift is added to a deadline.
func (c *Purge) setSpareOrDeadline(number uint64, shift time.Duration) {
	switch {
	case number%2 == 1:
		c.Spare = number
	case number != 0 && c.SoftAt == 0:
		c.Deadline = int64(number) + int64(shift)
	}
}

// Validate returns why the log cannot take c, or nil.
func (c Purge) Validate() error {
	switch {
	case c.isPattern():
		_, err := newPattern(c)
		return err
	case c.Host != "":
		return errors.New("only a purge by pattern can be limited by a host pattern")
	case c.Selector != ByURL && len(c.Value) > MaxValue:
		return fmt.Errorf("a purge's value may have %d bytes, not %d", MaxValue, len(c.Value))
	}
	return nil
}

// Compact returns the purge as it is stored, with nothing that may be a secret. A URL that is long, has parameters
// or has a secret in its path is replaced by its digest and its start. A prefix ends before its first secret.
func (c Purge) Compact() Purge {
	if c.Selector == ByPrefix {
		c.Value = mask.SafePrefix(c.Value)
	}
	if c.Selector != ByURL || c.digest != "" {
		return c
	}
	url := unescape(c.Value, ByURL)
	start := url[:min(len(url), longURL)]
	if mark := strings.IndexAny(start, "?;"); mark >= 0 {
		start = start[:mark+1]
	}
	if len(c.Value) <= longURL && start == url && mask.SafePrefix(url) == url {
		return c
	}
	start = mask.SafePrefix(start)
	if start != url {
		c.digest, c.short = digestOf(url), len(url) <= longURL
	}
	c.Value = strings.Clone(strings.ReplaceAll(start, "%", "%25"))
	return c
}

func digestOf(url string) string {
	sum := sha256.Sum256([]byte(url))
	return hex.EncodeToString(sum[:16])
}

// Size is about the length of c's record.
func (c Purge) Size() int { return 64 + len(c.Value) + len(c.Host) }

// Matcher returns a function that reports whether c selects an entry. tags is joined by "\n".
func (c Purge) Matcher() (matches func(key, tags string) bool, err error) {
	if c.isPattern() {
		p, err := newPattern(c)
		if err != nil {
			return nil, err
		}
		return func(key, tags string) bool { return p.matches(&candidate{key: key, tags: tags}) }, nil
	}
	value := unescape(c.Value, c.Selector)
	matchesURL := func(url string) bool {
		url = unescape(url, ByURL)
		return url == value || c.Selector == ByPrefix && strings.HasPrefix(url, value)
	}
	return func(key, tags string) bool {
		if c.Selector == ByTag {
			return tags != "" && slices.Contains(strings.Split(tags, "\n"), value)
		}
		withHost, path := splitKey(key)
		return c.Selector == ByAll || matchesURL(withHost) || matchesURL(path) || matchesURL(WithoutFinalDot(withHost))
	}, nil
}

// splitKey returns a key without its scheme, and without its host too.
func splitKey(key string) (withHost, path string) {
	_, withHost, _ = strings.Cut(key, "://")
	return withHost, withHost[max(strings.IndexByte(withHost, '/'), 0):]
}

// WithoutFinalDot returns a host and path without the dot that may end the host's name. Both name the same site.
func WithoutFinalDot(withHost string) string {
	end := strings.IndexAny(withHost, ":/")
	if end < 0 {
		end = len(withHost)
	}
	if end < 2 || withHost[end-1] != '.' {
		return withHost
	}
	return withHost[:end-1] + withHost[end:]
}
