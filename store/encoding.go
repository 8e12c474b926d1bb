package store

import (
	"encoding/binary"
	"errors"
	"strings"
	"time"
	"unsafe"

	"golang.org/x/net/http/httpguts"
)

// An encoded entry is formatMark, then 15 big-endian 64-bit numbers (id, epoch,
// sequence, flags, status, six instants on the fleet's clock, four durations),
// then key, vary, variant, header, tags and body, each after its 32-bit length.
// The mark's last byte is the format version.
const (
	formatMark    = "HG\x01"
	encodedCounts = 15
)

var errUnreadable = errors.New("unreadable entry")

func (r *Response) instants() [6]*Instant {
	return [...]*Instant{&r.Fetched, &r.Born, &r.Expires, &r.RefreshAt, &r.NoRefreshBefore, &r.Discard}
}

func (r *Response) durations() [4]*time.Duration {
	return [...]*time.Duration{&r.Delta, &r.StaleWhileRevalidate, &r.StaleIfError, &r.StaleIfUnreachable}
}

// encode writes e for Redis, or returns nil if its body has been dropped. offset is the fleet's clock minus this replica's.
func encode(e *Entry, offset time.Duration) []byte {
	out := append(make([]byte, 0, e.weight()), formatMark...)
	for _, n := range [...]uint64{e.id, e.stamp.epoch, e.stamp.sequence, uint64(e.Flags), uint64(e.Status)} {
		out = binary.BigEndian.AppendUint64(out, n)
	}
	for _, instant := range e.instants() {
		out = binary.BigEndian.AppendUint64(out, uint64(instant.Add(offset)))
	}
	for _, duration := range e.durations() {
		out = binary.BigEndian.AppendUint64(out, uint64(*duration))
	}
	for _, text := range [...]string{e.Key, e.Vary, e.Variant, e.Header, e.Tags} {
		out = append(binary.BigEndian.AppendUint32(out, uint32(len(text))), text...)
	}
	out, whole := e.Content().AppendTo(binary.BigEndian.AppendUint32(out, uint32(e.Size())))
	if !whole {
		return nil
	}
	return out
}

// decode is the inverse of encode. The entry points into data and copies nothing.
func decode(data string, offset time.Duration) (*Entry, error) {
	data, known := strings.CutPrefix(data, formatMark)
	if !known || len(data) < encodedCounts*8 {
		return nil, errUnreadable
	}
	number := func() uint64 {
		n := binary.BigEndian.Uint64([]byte(data[:8]))
		data = data[8:]
		return n
	}
	e := &Entry{id: number()}
	e.stamp.epoch, e.stamp.sequence = number(), number()
	flags, status := number(), number()
	e.Flags, e.Status = uint32(flags), uint16(status)
	for _, instant := range e.instants() {
		*instant = Instant(number()).Add(-offset)
	}
	for _, duration := range e.durations() {
		*duration = time.Duration(number())
	}
	var body string
	for _, text := range [...]*string{&e.Key, &e.Vary, &e.Variant, &e.Header, &e.Tags, &body} {
		if len(data) < 4 {
			return nil, errUnreadable
		}
		length := uint64(binary.BigEndian.Uint32([]byte(data[:4])))
		if length > uint64(len(data)-4) {
			return nil, errUnreadable
		}
		*text, data = data[4:4+length], data[4+length:]
	}
	if data != "" || e.id == 0 || flags != uint64(e.Flags) || status < 200 || status > 999 || !validHeader(e.Header) {
		return nil, errUnreadable
	}
	e.Body = unsafe.Slice(unsafe.StringData(body), len(body)) // a body is never written to
	return e, nil
}

// validHeader guards the wire: a stored header is sent to clients as it is.
func validHeader(header string) bool {
	for header != "" {
		line, rest, ended := strings.Cut(header, "\r\n")
		name, value, split := strings.Cut(line, ": ")
		if !ended || !split || !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(value) {
			return false
		}
		header = rest
	}
	return true
}
