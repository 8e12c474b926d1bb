package purgelog

import (
	"fmt"
	"regexp"
	"regexp/syntax"
	"slices"
	"strings"
	"sync"
)

const (
	// MaxPattern bounds the text of an expression.
	MaxPattern = 16 << 10
	// maxInstructions bounds one compiled expression, which a repeat such as x{1000} makes larger than its text.
	maxInstructions = 20_000
)

// pattern is a purge by ByPattern or ByTagPattern.
type pattern struct {
	purge Purge
	// needs lets most entries be ruled out without running the expression.
	needs []anyOf
	// compile returns the expression, and the host's or nil. A pattern that rules out every entry is never compiled.
	compile func() (expression, host *regexp.Regexp)
	// load is the bytes of the text plus the compiled instructions, and at least leastPatternLoad.
	load int

	// The log sets these when it adds the pattern.
	tick    uint64
	buckets []int
}

func newPattern(c Purge) (*pattern, error) {
	parsed, load, err := parse("pattern", c.Value)
	if err != nil {
		return nil, err
	}
	if c.Host != "" {
		_, hostLoad, err := parse("host pattern", c.Host)
		if err != nil {
			return nil, err
		}
		load += hostLoad
	}
	compile := func() (expression, host *regexp.Regexp) {
		// Only an expression at the parser's own limits could fail here. It then matches everything.
		expression, err := regexp.Compile(c.Value)
		if err != nil {
			expression = regexp.MustCompile("")
		}
		if c.Host != "" {
			host, _ = regexp.Compile("(?i)" + c.Host)
		}
		return expression, host
	}
	return &pattern{purge: c, needs: literalsOf(parsed), compile: sync.OnceValues(compile), load: max(load, leastPatternLoad)}, nil
}

func parse(what, text string) (parsed *syntax.Regexp, load int, err error) {
	if len(text) > MaxPattern {
		return nil, 0, fmt.Errorf("a purge's %s may have %d bytes, not %d", what, MaxPattern, len(text))
	}
	parsed, err = syntax.Parse(text, syntax.Perl)
	if err != nil {
		return nil, 0, fmt.Errorf("the purge's %s is not an RE2 expression: %w", what, err)
	}
	size := instructions(parsed)
	if size > maxInstructions {
		return nil, 0, fmt.Errorf("the purge's %s is too large once its repeats are written out: lower the counts in {}", what)
	}
	return parsed, len(text) + size, nil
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

// candidate is an entry that patterns are compared with.
type candidate struct {
	key, tags string
	// These are the results of text, once it has been called.
	urlText, tagText string
}

// text returns, in lower case, all that patterns of one kind are searched for in.
func (c *candidate) text(kind Selector) string {
	if kind == ByTagPattern {
		if c.tagText == "" {
			c.tagText = strings.ToLower(c.tags)
		}
		return c.tagText
	}
	if c.urlText == "" {
		_, path := splitKey(c.key)
		if strings.Contains(path, "%") {
			path += "\n" + unescape(path, ByURL)
		}
		c.urlText = strings.ToLower(path)
	}
	return c.urlText
}

func (p *pattern) matches(c *candidate) bool {
	text := c.text(p.purge.Selector)
	if slices.ContainsFunc(p.needs, func(literals anyOf) bool { return !literals.isIn(text) }) {
		return false
	}
	expression, host := p.compile()
	withHost, path := splitKey(c.key)
	if host != nil && !matchesHost(host, c.key, withHost[:len(withHost)-len(path)]) {
		return false
	}
	if p.purge.Selector == ByPattern {
		return expression.MatchString(path) || strings.Contains(path, "%") && slices.ContainsFunc(otherSpellings(path), expression.MatchString)
	}
	for tag := range strings.SplitSeq(c.tags, "\n") {
		// A tag that starts with a control character is the cache's own.
		if tag != "" && tag[0] >= ' ' && expression.MatchString(tag) {
			return true
		}
	}
	return false
}

// matchesHost tries the host with and without its port and its final dot. A key leaves out the default port.
func matchesHost(expression *regexp.Regexp, key, host string) bool {
	other := host + ":80"
	if colon := strings.LastIndexByte(host, ':'); colon > strings.LastIndexByte(host, ']') {
		other = host[:colon]
	} else if strings.HasPrefix(key, "https:") {
		other = host + ":443"
	}
	plain := WithoutFinalDot(host)
	return expression.MatchString(host) || expression.MatchString(other) || plain != host && matchesHost(expression, key, plain)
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
