package urllist

import (
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"
)

// A sitemap that was copied from a browser's window has a sentence before its root.
var markupPattern = regexp.MustCompile(`^<(?:[?!]|[A-Za-z][\w:]*[\s>])|(?m)^\s*<(?:\?xml|urlset|sitemapindex)\b`)

func isMarkup(text string) bool {
	text = trim(text)
	return markupPattern.MatchString(text[:min(len(text), 1024)])
}

// sitemapEntries returns each <loc> of a <urlset> or a <sitemapindex>.
func sitemapEntries(text string) (entries []entry, isIndex bool, err error) {
	decoder := xml.NewDecoder(strings.NewReader(text))
	decoder.Strict = false // Many sitemaps leave & unescaped.
	decoder.CharsetReader = func(_ string, decoded io.Reader) (io.Reader, error) { return decoded, nil }
	var root string
	var parents []xml.Name
	for {
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) && root != "" {
			return entries, root == "sitemapindex", nil
		}
		if errors.Is(err, io.EOF) {
			return nil, false, errors.New("is not a sitemap: it has no <urlset> or <sitemapindex>")
		}
		if err != nil {
			return nil, false, err
		}
		switch token := token.(type) {
		case xml.EndElement:
			parents = parents[:len(parents)-1]
		case xml.StartElement:
			name := strings.ToLower(token.Name.Local)
			if len(parents) == 0 {
				if name != "urlset" && name != "sitemapindex" || root != "" && name != root {
					return nil, false, fmt.Errorf("is not a sitemap: its root is <%s>, want <urlset> or <sitemapindex>", token.Name.Local)
				}
				root = name
			}
			// An extension's <image:loc> lies deeper and in another namespace.
			if name != "loc" || len(parents) != 2 || token.Name.Space != parents[1].Space {
				parents = append(parents, token.Name)
				continue
			}
			var location entry
			location.line, _ = decoder.InputPos()
			if err := decoder.DecodeElement(&location.text, &token); err != nil {
				return nil, false, err
			}
			listed := trim(location.text)
			padding, _, _ := strings.Cut(location.text, listed)
			entries = append(entries, entry{line: location.line + strings.Count(padding, "\n"), text: listed})
		}
	}
}
