package request

import (
	"maps"
	"net/http"
	"slices"
)

// Edits are the operator's changes to the header of one request.
type Edits struct {
	Set     http.Header
	Removed []string
}

// ApplyTo changes a header. It also drops the fields that a CGI-style server would take for the changed ones.
func (e Edits) ApplyTo(header http.Header) {
	if len(e.Set)+len(e.Removed) == 0 {
		return
	}
	maps.DeleteFunc(header, func(field string, _ []string) bool {
		alias, _ := aliasOf(field)
		return e.Set[alias] != nil || slices.Contains(e.Removed, alias) || slices.Contains(e.Removed, field)
	})
	maps.Copy(header, e.Set)
}

// editedHeader is not a Header, so that Fetch still copies the view's other strings, which may not last.
type editedHeader http.Header

func (h editedHeader) Values(name string) []string { return h[name] }

// Edit changes the header that the view reads. It goes between Locate and Apply.
func (v *View) Edit(e Edits) {
	var header http.Header
	if raw, lasting := v.raw.(Header); lasting {
		header = make(http.Header, len(raw)+len(e.Set))
		maps.Copy(header, raw)
	} else {
		header = v.copy()
	}
	e.ApplyTo(header)
	v.Edits, v.raw, v.copy = e, editedHeader(header), func() http.Header { return header }
}
