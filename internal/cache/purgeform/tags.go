package purgeform

import (
	"fmt"
	"net/http"
	"regexp"
	"regexp/syntax"
	"slices"
	"strings"
)

// The characters that part the tags in a field.
const (
	commas = ","
	// Varnish's xkey module takes either.
	spacesOrCommas = " \t,"
	// Drupal writes Cache-Tags with spaces or bars, API Platform with commas.
	spacesCommasOrBars = " \t,|"
	// Shopware 5 writes ";a1;c2;".
	semicolons = ";"
	// WPGraphQL's keys may hold commas.
	spaces = " \t"
)

var responseFields = []struct{ name, separators string }{
	{"Cache-Tags", spacesCommasOrBars},
	{"Purge-Cache-Tags", spacesCommasOrBars},
	{"X-Magento-Tags", commas},
	{"X-Cache-Tags", commas},
	{"Xkey", spacesOrCommas},
	{"X-Shopware-Cache-Id", semicolons},
	{"X-Graphql-Keys", spaces},
}

// TakeTags removes the applications' tag fields from a response header and
// returns their tags, sorted and each once.
//
// Call it before Surrogate-Key is removed. It leaves that field, but returns
// the tags that commas part there, which is how API Platform writes it.
func TakeTags(header http.Header) []string {
	var tags []string
	for _, field := range responseFields {
		for _, line := range header[field.name] {
			tags = append(tags, split(line, field.separators)...)
		}
		delete(header, field.name)
	}
	for _, line := range header["Surrogate-Key"] {
		if strings.Contains(line, ",") {
			tags = append(tags, split(line, spacesOrCommas)...)
		}
	}
	slices.Sort(tags)
	return slices.Compact(tags)
}

func split(line, separators string) []string {
	var tags []string
	for tag := range strings.FieldsFuncSeq(line, func(r rune) bool { return strings.ContainsRune(separators, r) }) {
		if trimmed := strings.Trim(tag, " \t"); trimmed != "" {
			tags = append(tags, trimmed)
		}
	}
	return tags
}

type requestField struct {
	name string
	read func(field, value string) ([]Purge, error)
	soft bool
}

// requestFields are the fields that select by tag.
var requestFields = []requestField{
	{name: "Xkey", read: readTagList},
	{name: "Xkey-Purge", read: readTagList},
	{name: "Xkey-Softpurge", read: readTagList, soft: true},
	{name: "Surrogate-Key", read: readTagList},
	{name: "Cache-Tags", read: readListOrPattern},
	{name: "Purge-Cache-Tags", read: readListOrPattern},
	{name: "X-Cache-Tags-Pattern", read: readListOrPattern},
	{name: "X-Cache-Tags", read: readTagPattern},
	{name: "X-Magento-Tags-Pattern", read: readMagentoPattern},
	{name: "X-Shopware-Invalidates", read: readShopwareID},
	{name: "Apiplatform-Ban-Regex", read: readAPIPlatformPattern},
}

// readTagFields returns nothing if the request has none of requestFields.
func readTagFields(header http.Header) ([]Purge, error) {
	var purges []Purge
	seen := map[Purge]bool{}
	for _, field := range requestFields {
		for _, line := range header[field.name] {
			found, err := field.read(field.name, strings.TrimSpace(line))
			if err != nil {
				return nil, err
			}
			if len(found) == 0 {
				return nil, fmt.Errorf("%s names no tag", field.name)
			}
			for _, purge := range found {
				purge.Soft = field.soft
				if !seen[purge] {
					seen[purge] = true
					purges = append(purges, purge)
				}
			}
		}
	}
	return purges, nil
}

func tagPurges(tags []string) []Purge {
	purges := make([]Purge, len(tags))
	for i, tag := range tags {
		purges[i] = Purge{Kind: Tag, Value: tag}
	}
	return purges
}

func readTagList(_, value string) ([]Purge, error) {
	return tagPurges(split(value, spacesOrCommas)), nil
}

// readShopwareID reads one id, which Shopware 5's VCL puts between semicolons and searches for as an expression.
func readShopwareID(field, value string) ([]Purge, error) {
	if strings.ContainsAny(value, `()^$*+\[|?`) {
		return readTagPattern(field, "^(?:"+value+")$")
	}
	return tagPurges(split(value, semicolons)), nil
}

// readListOrPattern reads a field that its sender fills with plain tags. Its
// VCL takes the value as an expression, so operators also put one there.
func readListOrPattern(field, value string) ([]Purge, error) {
	if strings.ContainsAny(value, `()^$*+\`) {
		return readTagPattern(field, value)
	}
	return tagPurges(split(value, spacesCommasOrBars)), nil
}

var dotInWord = regexp.MustCompile(`\b\.\b`)

// readMagentoPattern allows for Magento not escaping its tags, which can hold
// a dot: a block's identifier, for one.
func readMagentoPattern(field, value string) ([]Purge, error) {
	if strings.HasPrefix(value, "((^|,)") {
		value = dotInWord.ReplaceAllLiteralString(value, `\.`)
	}
	return readTagPattern(field, value)
}

// readAPIPlatformPattern allows for API Platform leaving out the boundary
// before its tags, to save Varnish work. It means whole tags.
func readAPIPlatformPattern(field, value string) ([]Purge, error) {
	parsed, err := parse(field, value)
	if err != nil {
		return nil, err
	}
	if tags, ok := wholeTags(parsed, false); ok {
		return tagPurges(tags), nil
	}
	return readTagPattern(field, value)
}

// readTagPattern reads an expression that Varnish would search for in a
// response's whole list of tags.
func readTagPattern(field, value string) ([]Purge, error) {
	parsed, err := parse(field, value)
	if err != nil {
		return nil, err
	}
	if matchesEverything(parsed) {
		return []Purge{{Kind: All}}, nil
	}
	if tags, ok := wholeTags(parsed, true); ok {
		return tagPurges(tags), nil
	}
	if needsComma(parsed) {
		return nil, fmt.Errorf("%s needs a comma to match, but it is matched against one tag at a time: write (^|,) and (,|$) around a tag", field)
	}
	return []Purge{{Kind: TagPattern, Value: value}}, nil
}

// wholeTags returns the tags of an expression that matches a few whole tags
// and nothing else.
func wholeTags(expression *syntax.Regexp, needStart bool) ([]string, bool) {
	const boundaries = ", \t\n\f\r" + textStart + textEnd
	matches, ok := expand(expression)
	if !ok {
		return nil, false
	}
	tags := make([]string, len(matches))
	for i, match := range matches {
		tag := strings.Trim(match, boundaries)
		if tag == "" || strings.ContainsAny(tag, ","+textStart+textEnd) ||
			strings.HasSuffix(match, tag) || needStart && strings.HasPrefix(match, tag) {
			return nil, false
		}
		tags[i] = tag
	}
	slices.Sort(tags)
	return slices.Compact(tags), true
}

// needsComma reports whether every match of an expression holds a comma.
func needsComma(expression *syntax.Regexp) bool {
	switch expression.Op {
	case syntax.OpLiteral:
		return slices.Contains(expression.Rune, ',')
	case syntax.OpCapture, syntax.OpPlus, syntax.OpConcat:
		return slices.ContainsFunc(expression.Sub, needsComma)
	case syntax.OpRepeat:
		return expression.Min > 0 && needsComma(expression.Sub[0])
	case syntax.OpAlternate:
		return !slices.ContainsFunc(expression.Sub, func(sub *syntax.Regexp) bool { return !needsComma(sub) })
	}
	return false
}
