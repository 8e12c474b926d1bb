package respond

import (
	"net/http"
	"slices"
	"unsafe"

	"github.com/herdgate/herdgate/internal/text/wire"
)

// Header is a response's header. Field names must be canonical. An http.Header is one.
type Header interface {
	Get(field string) string
	Values(field string) []string
	Add(field, value string)
	Set(field, value string)
	Del(field string)
}

// storedHeader is an entry's header and a list of changes to it. The hit lane writes it without parsing it.
type storedHeader struct {
	// upstream is the Cache-Status that stored came with, and no longer has.
	stored, upstream string
	// removed names the fields of stored that are left out.
	removed []string
	added   []line
	// text holds the values that addText has made. It only grows until reset.
	text []byte
}

type line struct{ field, value string }

func (h *storedHeader) reset() {
	if h.added == nil {
		h.added, h.text = make([]line, 0, 4), make([]byte, 0, 96)
	}
	h.removed, h.added, h.text = h.removed[:0], h.added[:0], h.text[:0]
}

func (h *storedHeader) isRemoved(field string) bool { return slices.Contains(h.removed, field) }

func (h *storedHeader) Get(field string) string {
	if value := wire.Value(h.stored, field); value != "" && !h.isRemoved(field) {
		return value
	}
	for _, l := range h.added {
		if l.field == field {
			return l.value
		}
	}
	return ""
}

func (h *storedHeader) Values(field string) (values []string) {
	for name, value := range wire.Lines(h.stored) {
		if name == field && !h.isRemoved(field) {
			values = append(values, value)
		}
	}
	for _, l := range h.added {
		if l.field == field {
			values = append(values, l.value)
		}
	}
	return values
}

func (h *storedHeader) Add(field, value string) { h.added = append(h.added, line{field, value}) }

func (h *storedHeader) Set(field, value string) {
	h.Del(field)
	h.Add(field, value)
}

func (h *storedHeader) Del(field string) {
	h.removed = append(h.removed, field)
	h.added = slices.DeleteFunc(h.added, func(l line) bool { return l.field == field })
}

// addText adds a field whose value is what text, an extension of h.text, has gained.
func (h *storedHeader) addText(field string, text []byte) {
	value := text[len(h.text):]
	h.text = text
	h.Add(field, unsafe.String(unsafe.SliceData(value), len(value)))
}

func (h *storedHeader) appendTo(dst []byte) []byte {
	if len(h.removed) == 0 {
		dst = append(dst, h.stored...)
	} else {
		dst = wire.AppendWithout(dst, h.stored, h.isRemoved)
	}
	for _, l := range h.added {
		dst = append(append(dst, l.field...), ": "...)
		dst = append(append(dst, l.value...), "\r\n"...)
	}
	return dst
}

// copyTo sets the fields in dst, in one allocation. dst takes over h.text, so h must not be used again.
func (h *storedHeader) copyTo(dst http.Header) {
	spare := wire.CopyTo(dst, h.stored, len(h.added))
	for _, field := range h.removed {
		delete(dst, field)
	}
	for i, l := range h.added {
		if earlier := dst[l.field]; len(earlier) > 0 {
			dst[l.field] = append(earlier, l.value)
		} else {
			spare[i] = l.value
			dst[l.field] = spare[i : i+1 : i+1]
		}
	}
	h.added, h.text = nil, nil
}
