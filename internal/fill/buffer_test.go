package fill

import (
	"errors"
	"io"
	"strings"
	"testing"
)

func next(t *testing.T, reader *Reader, want string, wantErr error) {
	t.Helper()
	if data, err := reader.Next(t.Context()); string(data) != want || !errors.Is(err, wantErr) {
		t.Fatalf("got %q, %v; want %q, %v", data, err, want, wantErr)
	}
}

func TestReadersKeepTheirOwnPace(t *testing.T) {
	var buffer Buffer
	early := buffer.Open()
	buffer.Append([]byte("ab"))
	next(t, early, "ab", nil)
	buffer.Complete(buffer.Join([]byte("c")))
	next(t, early, "c", nil)
	next(t, early, "", io.EOF)
	next(t, buffer.Open(), "abc", nil)
}

func TestABrokenBodyNeverEndsCleanly(t *testing.T) {
	var buffer Buffer
	buffer.Append([]byte("ab"))
	buffer.End(io.ErrUnexpectedEOF)
	next(t, buffer.Open(), "", io.ErrUnexpectedEOF)
}

func TestAReaderBehindTheWindowResumesOnlyFromAnEqualCopy(t *testing.T) {
	var buffer Buffer
	fast, slow := buffer.Open(), buffer.Open()
	for i, part := range []string{"ab", "cd", "ef"} {
		buffer.Append([]byte(part))
		next(t, fast, part, nil)
		if i == 0 {
			next(t, slow, part, nil)
		}
	}
	if readers, err := buffer.Slide(t.Context(), 2); readers != 2 || err != nil {
		t.Fatal(readers, err)
	}
	next(t, slow, "", ErrBehind)
	if slow.Resume(strings.NewReader("aXcdef")) || slow.Resume(strings.NewReader("a")) || !slow.Resume(strings.NewReader("abcdef")) {
		t.Error("Resume misjudged a copy")
	}
	if _, err := buffer.Whole(t.Context()); !errors.Is(err, ErrNotKept) {
		t.Errorf("Whole: %v", err)
	}
}
