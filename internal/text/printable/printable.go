// Package printable escapes the characters with which text from a client, an origin
// or a file could control a terminal, reorder a line or hide in it.
package printable

import (
	"bytes"
	"fmt"
	"io"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

// needsEscape is true for controls, format characters (which include the bidirectional
// ones and those without width), and line and paragraph separators.
func needsEscape(r rune) bool {
	if r < utf8.RuneSelf {
		return r < ' ' || r == unicode.MaxASCII
	}
	return unicode.In(r, unicode.Cc, unicode.Cf, unicode.Zl, unicode.Zp)
}

// appendEscaped uses JSON's \u escapes, so JSON keeps its meaning. A byte that is not UTF-8 becomes \ufffd.
func appendEscaped(out, text []byte) []byte {
	for len(text) > 0 {
		r, size := utf8.DecodeRune(text)
		if needsEscape(r) || r == utf8.RuneError && size == 1 {
			for _, unit := range utf16.AppendRune(nil, r) {
				out = fmt.Appendf(out, `\u%04x`, unit)
			}
		} else {
			out = append(out, text[:size]...)
		}
		text = text[size:]
	}
	return out
}

// Line returns text as one line that is safe to show.
func Line(text string) string { return string(appendEscaped(nil, []byte(text))) }

// Writer escapes all that Line does, except line feeds. Each Write must hold whole characters,
// as those of a slog handler or a JSON encoder do, and is passed on as one Write.
type Writer struct{ Out io.Writer }

func (w Writer) Write(text []byte) (int, error) {
	escaped := text
	if bytes.ContainsFunc(text, func(r rune) bool { return r != '\n' && needsEscape(r) || r == utf8.RuneError }) {
		escaped = nil
		for line := range bytes.Lines(text) {
			content := bytes.TrimSuffix(line, []byte("\n"))
			escaped = append(appendEscaped(escaped, content), line[len(content):]...)
		}
	}
	if _, err := w.Out.Write(escaped); err != nil {
		return 0, err
	}
	return len(text), nil
}
