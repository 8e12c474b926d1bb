package purgelog

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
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

	// digest stands for a long URL. Value then has only the start of it.
	digest string
}

func (c Purge) isPattern() bool { return c.Selector == ByPattern || c.Selector == ByTagPattern }

// Validate returns why the log cannot take c, or nil.
func (c Purge) Validate() error {
	switch {
	case c.isPattern():
		_, err := compilePattern(c)
		return err
	case c.Host != "":
		return errors.New("only a purge by pattern can be limited by a host pattern")
	case c.Selector != ByURL && len(c.Value) > MaxValue:
		return fmt.Errorf("a purge's value may have %d bytes, not %d", MaxValue, len(c.Value))
	}
	return nil
}

// Compact returns the same purge with a long URL replaced by its digest.
func (c Purge) Compact() Purge {
	if c.Selector != ByURL || c.digest != "" || len(c.Value) <= longURL {
		return c
	}
	url := unescape(c.Value, ByURL)
	if len(url) > longURL {
		c.digest, url = digestOf(url), url[:longURL]
	}
	c.Value = strings.Clone(strings.ReplaceAll(url, "%", "%25"))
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
		p, err := compilePattern(c)
		if err != nil {
			return nil, err
		}
		return p.matches, nil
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
		return c.Selector == ByAll || matchesURL(withHost) || matchesURL(path)
	}, nil
}

// splitKey returns a key without its scheme, and without its host too.
func splitKey(key string) (withHost, path string) {
	_, withHost, _ = strings.Cut(key, "://")
	return withHost, withHost[max(strings.IndexByte(withHost, '/'), 0):]
}
