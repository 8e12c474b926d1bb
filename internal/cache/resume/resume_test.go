package resume

import (
	"context"
	"errors"
	"io"
	"strings"
	"testing"
)

// chunks is a Reader of strings.
type chunks []string

func (c *chunks) Next(context.Context) ([]byte, error) {
	if len(*c) == 0 {
		return nil, io.EOF
	}
	first := (*c)[0]
	*c = (*c)[1:]
	return []byte(first), nil
}

func (*chunks) Close() {}

func TestAfterGoesOnOnlyFromTheSameBytes(t *testing.T) {
	var sent Sent
	sent.Add([]byte("ab"))
	sent.Add([]byte("c"))
	for again, want := range map[string]struct {
		rest string
		err  error
	}{
		"abcde": {"de", io.EOF}, "a bc d e": {"de", io.EOF}, "ab cd e": {"de", io.EOF}, "abc": {"", io.EOF},
		"Xbcde": {"", ErrChanged}, "ab X de": {"", ErrChanged}, "Xabcd": {"", ErrChanged}, "ab": {"", ErrChanged},
	} {
		source := chunks(strings.Fields(again))
		reader, rest := After(sent, &source), ""
		data, err := reader.Next(t.Context())
		for ; err == nil; data, err = reader.Next(t.Context()) {
			rest += string(data)
		}
		if rest != want.rest || !errors.Is(err, want.err) {
			t.Errorf("%q gave %q and %v, want %q and %v", again, rest, err, want.rest, want.err)
		}
	}
}
