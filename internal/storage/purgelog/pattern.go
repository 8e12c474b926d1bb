package purgelog

import (
	"fmt"
	"regexp"
	"regexp/syntax"
	"slices"
	"strings"
)

const (
	// MaxPattern bounds the text of an expression.
	MaxPattern = 16 << 10
	// maxInstructions bounds one compiled expression, which a repeat such as x{1000} makes larger than its text.
	maxInstructions = 20_000
	// The log keeps the latest patterns, up to this number and this sum of their sizes.
	maxPatterns    = 1024
	maxPatternsSum = 200_000
)

// pattern is a purge by ByPattern or ByTagPattern, compiled.
type pattern struct {
	purge      Purge
	expression *regexp.Regexp
	host       *regexp.Regexp // nil for every host
	// size is the bytes of the text plus the compiled instructions.
	size int
	tick uint64
}

// patterns is not modified once the log has published it.
type patterns struct {
	kept []*pattern // oldest first
	// dropped is the tick of the last pattern that did not fit. It counts as a hard purge of everything.
	dropped uint64
}

func compilePattern(c Purge) (*pattern, error) {
	p := &pattern{purge: c}
	var err error
	if p.expression, err = p.compile("pattern", "", c.Value); err != nil {
		return nil, err
	}
	if c.Host != "" {
		if p.host, err = p.compile("host pattern", "(?i)", c.Host); err != nil {
			return nil, err
		}
	}
	return p, nil
}

func (p *pattern) compile(what, flags, text string) (*regexp.Regexp, error) {
	if len(text) > MaxPattern {
		return nil, fmt.Errorf("a purge's %s may have %d bytes, not %d", what, MaxPattern, len(text))
	}
	parsed, err := syntax.Parse(text, syntax.Perl)
	if err != nil {
		return nil, fmt.Errorf("the purge's %s is not an RE2 expression: %w", what, err)
	}
	size := instructions(parsed)
	if size > maxInstructions {
		return nil, fmt.Errorf("the purge's %s is too large once its repeats are written out: lower the counts in {}", what)
	}
	p.size += len(text) + size
	return regexp.Compile(flags + text)
}

// instructions estimates the size of an expression's program without building it.
func instructions(expression *syntax.Regexp) int {
	size := 1
	if expression.Op == syntax.OpLiteral {
		size = len(expression.Rune)
	}
	for _, part := range expression.Sub {
		size += instructions(part)
	}
	if expression.Op == syntax.OpRepeat {
		size *= max(expression.Min, expression.Max, 1)
	}
	return size
}

func (p *pattern) matches(key, tags string) bool {
	withHost, path := splitKey(key)
	if p.host != nil && !p.matchesHost(key, withHost[:len(withHost)-len(path)]) {
		return false
	}
	if p.purge.Selector == ByPattern {
		return p.expression.MatchString(path) || strings.Contains(path, "%") && slices.ContainsFunc(otherSpellings(path), p.expression.MatchString)
	}
	for tag := range strings.SplitSeq(tags, "\n") {
		// A tag that starts with a control character is the cache's own.
		if tag != "" && tag[0] >= ' ' && p.expression.MatchString(tag) {
			return true
		}
	}
	return false
}

// matchesHost tries the host with and without its port. A key leaves out the default port.
func (p *pattern) matchesHost(key, host string) bool {
	other := host + ":80"
	if colon := strings.LastIndexByte(host, ':'); colon > strings.LastIndexByte(host, ']') {
		other = host[:colon]
	} else if strings.HasPrefix(key, "https:") {
		other = host + ":443"
	}
	return p.host.MatchString(host) || p.host.MatchString(other)
}

var percentEscape = regexp.MustCompile(`%[[:xdigit:]]{2}`)

// otherSpellings returns a path decoded, and with its escapes in each letter case.
func otherSpellings(path string) []string {
	return []string{
		unescape(path, ByURL),
		percentEscape.ReplaceAllStringFunc(path, strings.ToUpper),
		percentEscape.ReplaceAllStringFunc(path, strings.ToLower),
	}
}

// with returns the list with p added.
func (list *patterns) with(p *pattern) *patterns {
	next := &patterns{dropped: list.dropped, kept: make([]*pattern, 0, len(list.kept)+1)}
	sum := p.size
	for _, earlier := range list.kept {
		if earlier.purge != p.purge { // a repeat covers all that the earlier one did
			next.kept, sum = append(next.kept, earlier), sum+earlier.size
		}
	}
	next.kept = append(next.kept, p)
	for len(next.kept) > maxPatterns || sum > maxPatternsSum {
		next.dropped, sum = next.kept[0].tick, sum-next.kept[0].size
		next.kept = next.kept[1:]
	}
	return next
}

func (list *patterns) match(found *Matches, key, tags string) {
	if list.dropped > found.since {
		found.Hard++
	}
	for _, p := range slices.Backward(list.kept) {
		if p.tick <= found.since || found.Hard > 1 {
			return
		}
		switch {
		case !p.matches(key, tags):
		case p.purge.SoftAt == 0:
			found.Hard++
		default:
			found.addSoft(p.purge.SoftAt)
		}
	}
}
