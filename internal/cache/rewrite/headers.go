package rewrite

import (
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/textproto"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/herdgate/herdgate/internal/cache/request"
	"github.com/herdgate/herdgate/internal/cache/respond"
	"github.com/herdgate/herdgate/internal/text/wire"
)

// Headers are the rules for the header of a request or of a response.
type Headers struct {
	// Set replaces fields. A value may hold {scheme}, {host}, {path}, {uri} and {client}.
	Set map[string]string
	// Remove names the fields to drop.
	Remove []string
}

// IsZero reports whether there is no rule.
func (h Headers) IsZero() bool { return len(h.Set)+len(h.Remove) == 0 }

// With adds the rules of an inner route, which win for the fields that they name. All names must be canonical.
func (h Headers) With(inner Headers) Headers {
	if inner.IsZero() {
		return h
	}
	replaced := func(field string) bool {
		_, set := inner.Set[field]
		return set || slices.Contains(inner.Remove, field)
	}
	sum := Headers{Set: map[string]string{}, Remove: append(slices.DeleteFunc(slices.Clone(h.Remove), replaced), inner.Remove...)}
	maps.Copy(sum.Set, h.Set)
	maps.DeleteFunc(sum.Set, func(field, _ string) bool { return replaced(field) })
	maps.Copy(sum.Set, inner.Set)
	return sum
}

// Side says whose header rules are for.
type Side uint8

// The sides.
const (
	OfRequest Side = iota
	OfResponse
)

var reservedFields = [...]map[string]string{
	OfRequest: {
		"Host":              "use preserve-host and public-host",
		"X-Forwarded-Host":  "use public-host",
		"X-Forwarded-Proto": "use public-scheme",
		"X-Forwarded-For":   "herdgate writes it; see trusted-proxies",
		"Forwarded":         "herdgate writes it; see trusted-proxies",
		"Cdn-Loop":          "herdgate needs it to detect a loop",
	},
	OfResponse: {"Date": "every response needs the true one"},
}

// CheckField says why no rule may name a field, if so.
func CheckField(side Side, field string) error {
	field = textproto.CanonicalMIMEHeaderKey(field)
	switch {
	case !httpguts.ValidHeaderFieldName(field) || strings.Contains(field, "*"):
		return errors.New("want the name of one field, without colon, space or wildcard")
	case wire.IsHopByHop(field):
		return errors.New("it belongs to the connection, and no rule may change it")
	case slices.Contains([]string{"Content-Length", "Content-Encoding", "Content-Range", "Trailer", "Expect"}, field):
		return errors.New("it belongs to the framing of the body, and no rule may change it")
	case reservedFields[side][field] != "":
		return errors.New("no rule may change it: " + reservedFields[side][field])
	}
	return nil
}

// CheckValue says what is wrong with a field's value, if anything.
func CheckValue(value string) error {
	if !httpguts.ValidHeaderFieldValue(value) {
		return errors.New("want one line, without control characters")
	}
	return checkPlaceholders(value)
}

// Check returns the first fault in the rules.
func (h Headers) Check(side Side) error {
	for _, field := range slices.Concat(slices.Sorted(maps.Keys(h.Set)), h.Remove) {
		if err := errors.Join(CheckField(side, field), CheckValue(h.Set[field])); err != nil {
			return fmt.Errorf("%q: %w", field, err)
		}
	}
	return nil
}

// Editor applies Headers. The zero value changes nothing.
type Editor struct {
	// Removed and Set have the canonical names of the fields, and Named those of both.
	Removed, Set, Named []string
	values              []template
}

// NewEditor compiles rules that have passed Check.
func NewEditor(h Headers) (e Editor) {
	for _, field := range h.Remove {
		e.Removed = append(e.Removed, textproto.CanonicalMIMEHeaderKey(field))
	}
	for _, field := range slices.Sorted(maps.Keys(h.Set)) {
		e.Set, e.values = append(e.Set, textproto.CanonicalMIMEHeaderKey(field)), append(e.values, compile(h.Set[field]))
	}
	e.Named = slices.Concat(e.Removed, e.Set)
	return e
}

// IsZero reports whether e changes nothing.
func (e *Editor) IsZero() bool { return len(e.Removed)+len(e.Set) == 0 }

// SameForAll returns the fields that are set to a value which does not depend on who asks.
func (e *Editor) SameForAll() (fields []string) {
	for i, field := range e.Set {
		if !e.values[i].namesClient() {
			fields = append(fields, field)
		}
	}
	return fields
}

// Response is the respond.Filter that applies the rules.
func (e *Editor) Response(q *respond.Request, r *respond.Response) error {
	for _, field := range e.Removed {
		r.Header.Del(field)
	}
	for i, field := range e.Set {
		r.Header.Set(field, e.values[i].expand(q.View, q.View.URI, asText))
	}
	return nil
}

// Request applies the rules to a view, before its Apply. uri is the path and query of
// its key, so that a parameter which the key leaves out cannot shape a shared response.
func (e *Editor) Request(v *request.View, uri string) {
	set := make(http.Header, len(e.Set))
	for i, field := range e.Set {
		set[field] = []string{e.values[i].expand(v, uri, asText)}
	}
	v.Edit(request.Edits{Set: set, Removed: e.Removed})
}
