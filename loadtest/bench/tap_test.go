package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"time"
)

// flight is commands that arrive in one read.
func flight(commands ...string) io.Reader {
	var text strings.Builder
	for _, command := range commands {
		words := strings.Split(command, " ")
		fmt.Fprintf(&text, "*%d\r\n", len(words))
		for _, word := range words {
			fmt.Fprintf(&text, "$%d\r\n%s\r\n", len(word), word)
		}
	}
	return strings.NewReader(text.String())
}

func TestTapCountsRoundTrips(t *testing.T) {
	const beat = "evalsha abc 2 site:{log}:a site:{log}:b 5"
	for name, test := range map[string]struct {
		flights       []io.Reader
		trips, upkeep int64
	}{
		"one after another":             {[]io.Reader{flight("GET a"), flight("GET b")}, 2, 0},
		"a pipeline":                    {[]io.Reader{flight("GET a", "PTTL a")}, 1, 0},
		"a value with line breaks":      {[]io.Reader{flight("SET a \r\n*1\r\n")}, 1, 0},
		"a value over many reads":       {[]io.Reader{flight("SET a " + strings.Repeat("x", 20_000))}, 1, 0},
		"a greeting":                    {[]io.Reader{flight("HELLO 3"), flight("client setinfo a b")}, 0, 0},
		"heartbeats":                    {[]io.Reader{flight("ping"), flight(beat)}, 0, 2},
		"a request beside a heartbeat":  {[]io.Reader{flight("GET a", beat)}, 1, 0},
		"a script with an entry's key":  {[]io.Reader{flight("evalsha abc 2 site:{log}:a entry")}, 1, 0},
		"the log only as an argument":   {[]io.Reader{flight("evalsha abc 0 site:{log}:a")}, 1, 0},
		"a script that miscounts a key": {[]io.Reader{flight("evalsha abc 9 site:{log}:a")}, 1, 0},
	} {
		var wire tap
		if err := wire.count(bufio.NewReader(io.MultiReader(test.flights...))); !errors.Is(err, io.EOF) {
			t.Errorf("%s: %v", name, err)
		}
		if wire.trips.Load() != test.trips || wire.upkeep.Load() != test.upkeep {
			t.Errorf("%s: %d trips and %d of upkeep, want %d and %d", name, wire.trips.Load(), wire.upkeep.Load(), test.trips, test.upkeep)
		}
	}
}

func TestTapRefusesOtherProtocols(t *testing.T) {
	for _, text := range []string{"GET / HTTP/1.1\r\n", "*0\r\n", "*1\r\n$-1\r\n", "*1\r\n$99999999999\r\n"} {
		if command, err := readCommand(bufio.NewReader(strings.NewReader(text))); err == nil || errors.Is(err, io.EOF) {
			t.Errorf("%q: got %q, %v", text, command, err)
		}
	}
}

func TestRequestsCannotPassAsHeartbeats(t *testing.T) {
	if got := chargedTrips(1000, 16, time.Second); got != 1000 {
		t.Errorf("with two idle replicas' heartbeats: %d, want 1000", got)
	}
	if got := chargedTrips(0, 1016, time.Second); got != 976 {
		t.Errorf("with one more for each request: %d, want 976", got)
	}
}
