package urllist

import "strings"

// Spellings returns the ways in which clients may send a URL that an operator typed, each a key of its own:
// first a browser's, then the typed one if that differs. Text that Parse refuses is returned as it is.
func Spellings(text string) []string { return spellings(text, "") }

// PrefixSpellings is Spellings for the start of a URL.
func PrefixSpellings(text string) []string {
	// With a letter after it, the end of "/." is no dot segment.
	return spellings(text, "x")
}

func spellings(text, continuation string) []string {
	typed, _, _ := strings.Cut(strings.TrimSpace(text), "#")
	browser, err := Parse(typed)
	if err != nil {
		return []string{text}
	}
	if browser.Host != "" {
		_, rest, _ := strings.Cut(typed, "://")
		typed = "/" + strings.TrimPrefix(rest[strings.IndexAny(rest+"/", `/?\`):], "/")
	}
	literal := URL{browser.Scheme, browser.Host, escape(typed, "")}
	if continued, err := Parse(literal.String() + continuation); err == nil {
		browser.Target = strings.TrimSuffix(continued.Target, continuation)
	}
	if browser == literal {
		return []string{browser.String()}
	}
	return []string{browser.String(), literal.String()}
}
