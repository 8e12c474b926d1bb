package urllist

import (
	"fmt"
	"strings"
)

// The limits of one file. docs/warming.md states them.
const (
	// maxFileSize holds before and after a file is unzipped or converted to UTF-8.
	maxFileSize   = 128 << 20
	maxLines      = 5_000_000
	maxAttributes = 10_000_000
	maxTags       = 10_000_000
	// maxToken bounds a line of a list, and a tag of a sitemap with the text after it.
	maxToken        = 1 << 20
	maxElementDepth = 32
)

// The limits of a file together with the sitemaps that it names.
const (
	maxURLs       = 2_000_000
	maxURLBytes   = 256 << 20
	maxBadLines   = 100_000
	maxSitemaps   = 50_000 // what one index may list, by sitemaps.org
	maxIndexDepth = 3
)

var (
	errTooLarge    = fmt.Errorf("is larger than %d MiB", maxFileSize>>20)
	errTooManyURLs = fmt.Errorf("has more than %d URLs", maxURLs)
)

// checkTokens refuses text that has more than maxToken bytes without a separator. what names such a run.
func checkTokens(text string, separator byte, what string) error {
	for start := 0; len(text)-start > maxToken; {
		last := strings.LastIndexByte(text[start:start+maxToken+1], separator)
		if last < 0 {
			return fmt.Errorf("line %d: %s is longer than %d MiB", 1+strings.Count(text[:start], "\n"), what, maxToken>>20)
		}
		start += last + 1
	}
	return nil
}

// checkTotals refuses a list that has grown past a limit.
func (r *reader) checkTotals() error {
	switch {
	case len(r.list.URLs) > maxURLs:
		return errTooManyURLs
	case r.urlBytes > maxURLBytes:
		return fmt.Errorf("has more than %d MiB of URLs", maxURLBytes>>20)
	case len(r.list.Problems) > maxBadLines:
		return fmt.Errorf("has more than %d bad lines; the first is %s", maxBadLines, r.list.Problems[0])
	}
	return nil
}
