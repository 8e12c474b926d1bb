// Package esi assembles pages from Edge Side Includes.
//
// Parse turns a body into a Template: runs of text, each followed by an include. Templates keeps the templates
// of stored responses in the memory tier, with each run already compressed. Assemble asks a Source for all
// the fragments of a page at once, and the Page's Reader sends the runs in order as they become known.
// Assembler.Filter does all of this to a response.
package esi

import "fmt"

// The limits of one page, with all its fragments.
const (
	MaxDepth     = 5
	MaxFragments = 1000
	MaxBytes     = 16 << 20
)

// The errors of a page that is past a limit.
var (
	ErrTooDeep  = fmt.Errorf("includes are nested more than %d deep", MaxDepth)
	ErrTooMany  = fmt.Errorf("the page has more than %d fragments", MaxFragments)
	ErrTooLarge = fmt.Errorf("the page and its fragments have more than %d MiB", MaxBytes>>20)
)

// Include is one esi:include. Src is never empty.
type Include struct {
	Src, Alt string
	// Continue is onerror="continue".
	Continue bool
}

func (i *Include) hasFallback() bool { return i.Alt != "" || i.Continue }

// Template is a body without its markup. It never changes, so any number of pages may use it at once.
type Template struct {
	// runs has one more member than there are includes.
	runs []run
}

// run is the text up to an include, or up to the end of the body.
type run struct {
	text    []byte
	include Include
	// deflated is empty if the run was not compressed. checksum is set only with it.
	deflated []byte
	checksum checksum
}

// Text returns the template of a body that is to be inserted as it is.
func Text(body []byte) *Template { return &Template{runs: []run{{text: body}}} }

func (t *Template) includes() int { return len(t.runs) - 1 }

// size is the length of the template's own text.
func (t *Template) size() (size int64) {
	for i := range t.runs {
		size += int64(len(t.runs[i].text))
	}
	return size
}
