package urllist

import (
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"regexp"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const encodingAdvice = `save the file as UTF-8, or start it with a line such as "# encoding: windows-1251"`

// decoded is a file as UTF-8 with \n line ends.
type decoded struct {
	text string
	// guessed says of each line whether it was not UTF-8, in a file that names no other encoding. It is nil if none was.
	guessed []bool
}

func (d decoded) isGuessed(line int) bool { return line <= len(d.guessed) && d.guessed[line-1] }

func decode(content io.Reader) (decoded, error) {
	data, err := unzip(content)
	if err != nil {
		return decoded{}, err
	}
	if strings.HasPrefix(data, "PK\x03\x04") || strings.HasPrefix(data, "\xd0\xcf\x11\xe0") {
		return decoded{}, errors.New("is a workbook or a zip archive: save it as CSV or plain text")
	}
	marked, err := markedEncoding(data)
	if marked != nil {
		data, err = readBounded(marked.NewDecoder().Reader(strings.NewReader(data)))
	}
	if err != nil {
		return decoded{}, err
	}
	if strings.IndexByte(data, 0) >= 0 && !isMarkup(data) {
		return decoded{}, errors.New("is not text: want a list of URLs, a CSV file or a sitemap")
	}
	text := strings.TrimPrefix(data, "\ufeff")
	text = strings.ReplaceAll(strings.ReplaceAll(text, "\r\r\n", "\n"), "\r\n", "\n")
	switch {
	case strings.Count(text, "\n")+strings.Count(text, "\r") > maxLines:
		return decoded{}, fmt.Errorf("has more than %d lines", maxLines)
	case utf8.ValidString(text):
		return decoded{text: strings.ReplaceAll(text, "\r", "\n")}, nil
	}
	return guessWestern(strings.ReplaceAll(text, "\r", "\n"))
}

// guessWestern reads what is not UTF-8 as Windows-1252. It goes line by line, because two programs may each have written a part.
func guessWestern(text string) (decoded, error) {
	var converted strings.Builder
	converted.Grow(len(text))
	var guessed []bool
	for line := range strings.Lines(text) {
		valid := utf8.ValidString(line)
		guessed = append(guessed, !valid)
		if valid {
			converted.WriteString(line)
			continue
		}
		for i := range len(line) {
			converted.WriteRune(charmap.Windows1252.DecodeByte(line[i]))
			if converted.Len() > maxFileSize {
				return decoded{}, fmt.Errorf("%w as UTF-8", errTooLarge)
			}
		}
	}
	return decoded{converted.String(), guessed}, nil
}

func unzip(content io.Reader) (string, error) {
	data, err := readBounded(content)
	// Twice, for a .gz file that a server compressed again.
	for layer := 0; err == nil && layer < 2 && strings.HasPrefix(data, "\x1f\x8b"); layer++ {
		content, err = gzip.NewReader(strings.NewReader(data))
		if err == nil {
			data, err = readBounded(content)
		}
		if err != nil {
			err = fmt.Errorf("cannot unzip: %w", err)
		}
	}
	return data, err
}

func readBounded(content io.Reader) (string, error) {
	var data strings.Builder
	if file, isFile := content.(fs.File); isFile {
		if info, err := file.Stat(); err == nil {
			data.Grow(int(min(info.Size(), maxFileSize+1))) // growing step by step would take twice the memory
		}
	}
	_, err := io.Copy(&data, io.LimitReader(content, maxFileSize+1))
	if data.Len() > maxFileSize {
		return "", errTooLarge
	}
	return data.String(), err
}

var declaredEncoding = regexp.MustCompile(`(?i)^\s*(?:<\?xml[^>]*encoding\s*=\s*["']|#\s*encoding\s*[:=]\s*)([\w-]+)`)

// markedEncoding returns the encoding that data shows or declares, or nil for UTF-8 and for none.
func markedEncoding(data string) (encoding.Encoding, error) {
	switch {
	case strings.HasPrefix(data, "\xff\xfe\x00\x00"), strings.HasPrefix(data, "\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), nil
	case strings.HasPrefix(data, "\xff\xfe"), strings.HasPrefix(data, "\xfe\xff"):
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), nil
	}
	// URLs are mostly ASCII, so in UTF-16 about every other byte is zero.
	start := data[:min(len(data), 1024)]
	var zeros [2]int
	for i, character := range []byte(start) {
		if character == 0 {
			zeros[i%2]++
		}
	}
	switch {
	case zeros[1] > len(start)/4:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), nil
	case zeros[0] > len(start)/4:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), nil
	}
	// An editor that converts a file to UTF-8 leaves the old declaration in it.
	match := declaredEncoding.FindStringSubmatch(start)
	if match == nil || utf8.ValidString(data) || strings.HasPrefix(strings.ToLower(match[1]), "utf") {
		return nil, nil
	}
	name := match[1]
	if named, err := htmlindex.Get(name); err == nil {
		return named, nil
	}
	if named, err := ianaindex.IANA.Encoding(name); err == nil && named != nil {
		return named, nil
	}
	return nil, fmt.Errorf("line 1: unknown encoding %q: want a name such as windows-1251 or shift_jis", name)
}

// Western words have an accented letter here and there. Cyrillic, Greek or
// East Asian text that is read as Windows-1252 turns into runs of them.
var notWestern = regexp.MustCompile(`[[:^ascii:]]{4}`)

func plausiblyWestern(text string) error {
	if notWestern.MatchString(text) {
		return fmt.Errorf("%s is in an unknown code page: %s", quote(text), encodingAdvice)
	}
	return nil
}
