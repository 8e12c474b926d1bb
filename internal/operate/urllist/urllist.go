// Package urllist reads lists of URLs and sitemaps, in the forms in which
// people save them. It opens no connection itself.
package urllist

import (
	"context"
	"fmt"
	"hash/maphash"
	"io"
	"iter"
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"
)

// Open fetches a sitemap that an index names. Its host may choose a route, and is never an address to connect to.
type Open func(ctx context.Context, sitemap URL) (io.ReadCloser, error)

// List is the content of a file and of the sitemaps it names.
type List struct {
	// URLs has the String of each URL, in the order of the file and without repeats.
	URLs []string
	// Problems are the lines that gave no URL although they should have.
	Problems []Remark
	// Guesses are the places where the reader had to assume something.
	Guesses []Remark
	// Incomplete is true if a sitemap of an index could not be read.
	Incomplete bool
}

// Remark is a message about one line.
type Remark struct {
	Source  string
	Line    int
	Message string
}

func (r Remark) String() string { return fmt.Sprintf("%s line %d: %s", r.Source, r.Line, r.Message) }

// entry is the text that stands for a URL, and its line.
type entry struct {
	line int
	text string
	// doubt is what was assumed about the line, if anything.
	doubt doubt
	// fault is why the text cannot be used, if that is known already.
	fault error
}

// isRemark reports whether the entry has only a doubt, and stands for no URL.
func (e entry) isRemark() bool { return e.doubt == emptyURLColumn || e.doubt == invalidXML }

func (e entry) parse() (URL, error) {
	if e.fault != nil {
		return URL{}, e.fault
	}
	return Parse(e.text)
}

// Read reads a list, a table, a sitemap or a sitemap index, gzipped or not.
// The name labels messages, and marks a table if it ends in .csv. An error
// means that the whole file is unusable; a bad line is one of List.Problems.
func Read(ctx context.Context, name string, content io.Reader, open Open) (List, error) {
	r := reader{open: open, seed: maphash.MakeSeed(), positions: map[uint32]uint32{}, opened: map[URL]bool{}}
	if err := r.read(ctx, name, content, 0); err != nil {
		return List{}, fmt.Errorf("%s: %w", name, err)
	}
	return r.list, nil
}

type reader struct {
	open   Open
	list   List
	opened map[URL]bool
	// positions finds a URL in the list by its hash, in a third of the memory of a map with the URLs as keys.
	// A URL whose hash is taken has the next free one.
	positions map[uint32]uint32
	seed      maphash.Seed
	urlBytes  int
}

// add appends a URL to the list, unless it is there.
func (r *reader) add(listed string) {
	for hash := uint32(maphash.String(r.seed, listed)); ; hash++ {
		position, taken := r.positions[hash]
		if !taken {
			r.positions[hash] = uint32(len(r.list.URLs))
			r.list.URLs, r.urlBytes = append(r.list.URLs, listed), r.urlBytes+len(listed)
			return
		}
		if r.list.URLs[position] == listed {
			return
		}
	}
}

func (r *reader) read(ctx context.Context, name string, content io.Reader, depth int) error {
	file, err := decode(content)
	if err != nil {
		return err
	}
	var entries iter.Seq[entry]
	var isIndex bool
	if isMarkup(file.text) {
		var locations []entry
		locations, isIndex, err = sitemapEntries(file.text)
		entries = slices.Values(locations)
	} else {
		entries, err = lineEntries(name, file.text)
		r.list.URLs = slices.Grow(r.list.URLs, min(strings.Count(file.text, "\n"), maxURLs)+1)
	}
	if err != nil {
		return err
	}
	guessed, decomposed, doubted := false, false, map[doubt]bool{}
	for entry := range entries {
		if err := ctx.Err(); err != nil {
			return err
		}
		if entry.isRemark() {
			if !doubted[entry.doubt] {
				doubted[entry.doubt] = true
				r.list.Guesses = append(r.list.Guesses, Remark{name, entry.line, string(entry.doubt)})
			}
			continue
		}
		listed, err := entry.parse()
		if err == nil && file.isGuessed(entry.line) && !isASCII(entry.text) {
			err = plausiblyWestern(entry.text)
			if err == nil && !guessed {
				guessed = true
				r.list.Guesses = append(r.list.Guesses, Remark{name, entry.line,
					fmt.Sprintf("not UTF-8, so read as Windows-1252: %s; if that is wrong, %s", quote(entry.text), encodingAdvice)})
			}
		}
		if err == nil && entry.doubt != "" && !doubted[entry.doubt] {
			doubted[entry.doubt] = true
			r.list.Guesses = append(r.list.Guesses, Remark{name, entry.line, fmt.Sprintf("read as %s: %s", quote(listed.String()), entry.doubt)})
		}
		// Left as it is: browsers do not compose it either, and a server may hold that very name.
		if err == nil && !decomposed && !norm.NFC.IsNormalString(entry.text) {
			decomposed = true
			r.list.Guesses = append(r.list.Guesses, Remark{name, entry.line,
				fmt.Sprintf("%s has an accent apart from its letter, and is read as %.300s; if links spell it otherwise, type it again", quote(entry.text), listed)})
		}
		switch {
		case err != nil:
		case isIndex:
			err = r.readChild(ctx, listed, depth+1)
			if err != nil {
				r.list.Incomplete = true
				err = fmt.Errorf("sitemap %.300s: %w", listed.Target, err)
			}
		case depth == 0 && listed.String() == entry.text:
			r.add(entry.text) // a line of a plain list needs no copy, but it keeps the whole file in memory
		default:
			r.add(strings.Clone(listed.String()))
		}
		if err := r.checkTotals(); err != nil {
			return err
		}
		if err != nil {
			r.list.Problems = append(r.list.Problems, Remark{name, entry.line, err.Error()})
		}
	}
	return nil
}

func (r *reader) readChild(ctx context.Context, sitemap URL, depth int) error {
	switch {
	case r.opened[sitemap]:
		return nil
	case depth > maxIndexDepth:
		return fmt.Errorf("indexes are nested more than %d deep", maxIndexDepth)
	case len(r.opened) == maxSitemaps || len(r.list.URLs) >= maxURLs:
		return fmt.Errorf("more than %d sitemaps or %d URLs", maxSitemaps, maxURLs)
	}
	r.opened[sitemap] = true
	content, err := r.open(ctx, sitemap)
	if err != nil {
		return err
	}
	defer func() { _ = content.Close() }()
	return r.read(ctx, sitemap.Target, content, depth)
}
