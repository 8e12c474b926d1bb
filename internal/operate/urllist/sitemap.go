package urllist

import (
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
)

// A sitemap that was copied from a browser's window has a sentence before its root.
var markupPattern = regexp.MustCompile(`^<(?:[?!]|[A-Za-z][\w:]*[\s>])|(?m)^\s*<(?:\?xml|urlset|sitemapindex)\b`)

func isMarkup(text string) bool {
	text = trim(text)
	return markupPattern.MatchString(text[:min(len(text), 1024)])
}

// sitemapReader has what has been read of a <urlset> or a <sitemapindex>. It matches the tags itself, because
// an xml.Decoder cannot go on after an error, and one bad title must not cost the other URLs.
type sitemapReader struct {
	entries []entry
	root    string
	// open has the elements around the present position.
	open []xml.Name
	// location is the <loc> that is being read, or nil.
	location *entry
	text     []byte
	// line is the line of the present token's end.
	line       int
	attributes int
	// skipped says that invalid XML outside a <loc> has been pointed out.
	skipped bool
}

// locationDepth is the number of elements around a <loc>. An extension's <image:loc> lies deeper.
const locationDepth = 2

// sitemapEntries returns each <loc> of a <urlset> or a <sitemapindex>.
func sitemapEntries(text string) (entries []entry, isIndex bool, err error) {
	if strings.Count(text, "<") > maxTags {
		return nil, false, fmt.Errorf("has more than %d tags", maxTags)
	}
	if err := checkTokens(text, '<', "a tag or its text"); err != nil {
		return nil, false, err
	}
	s := sitemapReader{line: 1}
	for text != "" {
		text, err = s.readUntilInvalid(text)
		if err != nil {
			return nil, false, err
		}
	}
	switch {
	case s.root == "":
		return nil, false, errors.New("is not a sitemap: it has no <urlset> or <sitemapindex>")
	case len(s.open) > 0:
		return nil, false, fmt.Errorf("line %d: unexpected EOF inside <%.40s>", s.line, s.open[len(s.open)-1].Local)
	}
	return s.entries, s.root == "sitemapindex", nil
}

// readUntilInvalid reads tokens, and returns the text from the first tag after an invalid one.
func (s *sitemapReader) readUntilInvalid(text string) (rest string, err error) {
	decoder := xml.NewDecoder(strings.NewReader(text))
	decoder.Strict = false // Many sitemaps leave & unescaped.
	decoder.CharsetReader = func(_ string, decoded io.Reader) (io.Reader, error) { return decoded, nil }
	for start := 0; start < len(text); {
		token, invalid := decoder.RawToken()
		end := int(decoder.InputOffset())
		if invalid != nil {
			end = max(end, start+1)
			if next := strings.IndexByte(text[end:], '<'); next >= 0 {
				rest = text[end+next:]
			}
			s.skip(invalid)
			s.line += strings.Count(text[start:len(text)-len(rest)], "\n")
			return rest, nil
		}
		s.line += strings.Count(text[start:end], "\n")
		start = end
		switch token := token.(type) {
		case xml.StartElement:
			s.attributes += len(token.Attr)
			err = s.enter(token.Name)
		case xml.EndElement:
			s.leave(token.Name)
		case xml.CharData:
			err = s.addText(token)
		}
		if err != nil {
			return "", err
		}
	}
	return "", nil
}

func (s *sitemapReader) enter(name xml.Name) error {
	switch depth := len(s.open); {
	case depth == maxElementDepth:
		return fmt.Errorf("line %d: elements are nested more than %d deep", s.line, maxElementDepth)
	case s.attributes > maxAttributes:
		return fmt.Errorf("has more than %d attributes", maxAttributes)
	case len(s.entries) > maxURLs:
		return errTooManyURLs
	case depth == 0:
		root := strings.ToLower(name.Local)
		if root != "urlset" && root != "sitemapindex" || s.root != "" && root != s.root {
			return fmt.Errorf("is not a sitemap: its root is <%.40s>, want <urlset> or <sitemapindex>", name.Local)
		}
		s.root = root
	case depth == locationDepth && strings.EqualFold(name.Local, "loc") && name.Space == s.open[depth-1].Space:
		s.location, s.text = &entry{line: s.line}, s.text[:0]
	}
	s.open = append(s.open, name)
	return nil
}

// leave closes an element, and those within it that were left open, such as a <br> in a title.
func (s *sitemapReader) leave(name xml.Name) {
	for depth, open := range slices.Backward(s.open) {
		if strings.EqualFold(open.Local, name.Local) && open.Space == name.Space {
			s.open = s.open[:depth]
			break
		}
	}
	if s.location == nil || len(s.open) > locationDepth {
		return
	}
	padded := string(s.text)
	s.location.text = trim(padded)
	padding, _, _ := strings.Cut(padded, s.location.text)
	s.location.line += strings.Count(padding, "\n")
	s.entries, s.location = append(s.entries, *s.location), nil
}

func (s *sitemapReader) addText(text []byte) error {
	if s.location == nil {
		return nil
	}
	if len(s.text)+len(text) > maxToken {
		return fmt.Errorf("line %d: the <loc> is longer than %d MiB", s.location.line, maxToken>>20)
	}
	s.text = append(s.text, text...)
	return nil
}

func (s *sitemapReader) skip(invalid error) {
	cause := invalid.Error()
	if syntax, isSyntax := errors.AsType[*xml.SyntaxError](invalid); isSyntax {
		cause = syntax.Msg // its line counts from the last invalid token
	}
	switch {
	case s.location != nil:
		s.location.fault = fmt.Errorf("the <loc> is invalid XML: %.100s", cause)
	case !s.skipped:
		s.skipped = true
		s.entries = append(s.entries, entry{line: s.line, doubt: invalidXML})
	}
}
