package lane

import (
	"net/http"
	"strconv"
	"strings"

	"github.com/herdgate/herdgate/internal/text/fieldlist"
)

// shape is what the lane makes of the bytes at the start of a request.
type shape uint8

const (
	// incomplete: every whole line so far is regular.
	incomplete shape = iota
	// plain: a GET or HEAD, or a POST or QUERY with a Content-Length, that may be a hit.
	plain
	// framed: for net/http, and certain to end after its head and Content-Length.
	framed
	// irregular: only net/http can say what it is, or where it ends.
	irregular
)

// head is a parsed request head. Its strings point into the connection's buffer.
type head struct {
	method, target, host string
	// names and values are the fields other than Host, in order.
	names, values []string
	length        int
	bodyLength    int64
	// closes says that the request asks for the connection to be closed after it.
	closes  bool
	repeats []string
}

const (
	tokenByte = 1 << iota
	valueByte
	targetByte
)

var byteClasses = func() (classes [256]uint8) {
	for c := range classes {
		if c >= ' ' && c != 0x7f || c == '\t' {
			classes[c] |= valueByte
		}
		if c > ' ' && c < 0x7f {
			classes[c] |= targetByte
			if !strings.ContainsRune(`"(),/:;<=>?@[\]{}`, rune(c)) {
				classes[c] |= tokenByte
			}
		}
	}
	return classes
}()

// allOf reports whether every byte of text is in class.
func allOf(text string, class uint8) bool {
	for i := range len(text) {
		class &= byteClasses[text[i]]
	}
	return class != 0
}

// parse accepts a strict subset of what net/http does, and gives it the same meaning.
func (h *head) parse(data string) shape {
	h.names, h.values, h.bodyLength, h.closes = h.names[:0], h.values[:0], 0, false
	result, hosts, lengths := plain, 0, 0
	for rest, first := data, true; ; first = false {
		end := strings.IndexByte(rest, '\n')
		if end < 0 {
			return incomplete
		}
		if end == 0 || rest[end-1] != '\r' {
			return irregular
		}
		line := rest[:end-1]
		rest = rest[end+1:]
		switch {
		case first:
			result = h.parseRequestLine(line)
			if result == irregular {
				return irregular
			}
			continue
		case line == "" && hosts == 1 && lengths <= 1:
			h.length = len(data) - len(rest)
			if h.mayBeQuery() != (lengths == 1) {
				return framed
			}
			return result
		}

		name, value, found := strings.Cut(line, ":")
		if !found || name == "" || !allOf(name, tokenByte) || !allOf(value, valueByte) {
			return irregular
		}
		value = fieldlist.Trim(value)
		switch {
		case is(name, "Host"):
			h.host, hosts = value, hosts+1
			if !ordinaryHost(value) {
				result = framed
			}
			continue
		case is(name, "Transfer-Encoding"):
			return irregular
		case is(name, "Content-Length"):
			length, err := strconv.ParseUint(value, 10, 62)
			if err != nil {
				return irregular
			}
			h.bodyLength, lengths = int64(length), lengths+1
		case is(name, "Connection") && is(value, "close"):
			h.closes = true
		// net/http acts on these, or rewrites the header because of them.
		case is(name, "Connection") && !is(value, "keep-alive"), is(name, "Upgrade"), is(name, "Expect"), is(name, "Pragma"), is(name, "Trailer"):
			result = framed
		}
		h.names, h.values = append(h.names, name), append(h.values, value)
	}
}

func (h *head) parseRequestLine(line string) shape {
	line, current := strings.CutSuffix(line, " HTTP/1.1")
	h.method, h.target, _ = strings.Cut(line, " ")
	switch {
	case !current, h.method == "", h.target == "", !allOf(h.method, tokenByte), !allOf(h.target, targetByte):
		return irregular
	case h.method != http.MethodGet && h.method != http.MethodHead && !h.mayBeQuery(), h.target[0] != '/', !validEscapes(h.target):
		return framed
	}
	return plain
}

func (h *head) mayBeQuery() bool { return h.method == http.MethodPost || h.method == "QUERY" }

// is compares names. With equal lengths EqualFold cannot match outside ASCII.
func is(name, wanted string) bool { return len(name) == len(wanted) && strings.EqualFold(name, wanted) }

func ordinaryHost(host string) bool {
	for i := range len(host) {
		switch c := host[i]; {
		case 'a' <= c && c <= 'z', '0' <= c && c <= ':', c == '.', c == '-', 'A' <= c && c <= 'Z', c == '_', c == '[', c == ']':
		default:
			return false
		}
	}
	return host != ""
}

// validEscapes checks the path as net/http does. The query may hold anything.
func validEscapes(target string) bool {
	if strings.IndexByte(target, '%') < 0 {
		return true
	}
	path, _, _ := strings.Cut(target, "?")
	for {
		var found bool
		_, path, found = strings.Cut(path, "%")
		if !found {
			return true
		}
		if len(path) < 2 || strings.Trim(path[:2], "0123456789abcdefABCDEF") != "" {
			return false
		}
	}
}

// Names returns the names of the fields other than Host, as sent. The result lasts until the next parse.
func (h *head) Names() []string { return h.names }

// Values makes a head a keying.Fields. The result lasts until the next call.
func (h *head) Values(wanted string) []string {
	h.repeats = h.repeats[:0]
	for i, name := range h.names {
		if is(name, wanted) {
			h.repeats = append(h.repeats, h.values[i])
		}
	}
	return h.repeats
}

func (h *head) copyHeader() http.Header {
	header := make(http.Header, len(h.names))
	for i, name := range h.names {
		header.Add(strings.Clone(name), strings.Clone(h.values[i]))
	}
	return header
}
