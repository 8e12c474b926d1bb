package main

import (
	"bufio"
	"encoding/json"
	"io"
	"maps"
	"slices"
	"strings"
)

// event is a line of `go test -json`; see `go doc cmd/test2json`.
type event struct {
	Action, Package, Test, Output string
}

// packageRun holds the output of a package's tests until each has ended. The
// package's own output is under the name "".
type packageRun map[string][]string

type summary struct {
	out      *bufio.Writer
	running  map[string]packageRun
	skipped  map[string][]string // test names by reason
	verdicts []string            // the closing line of each package
}

// summarise prints failures as they happen, then the skipped tests, and last
// the line that `go test` prints for each package.
func summarise(events io.Reader, out io.Writer) error {
	s := summary{out: bufio.NewWriter(out), running: map[string]packageRun{}, skipped: map[string][]string{}}
	lines := bufio.NewReader(events)
	for {
		line, err := lines.ReadString('\n')
		var next event
		if json.Unmarshal([]byte(line), &next) == nil {
			s.observe(next)
		} else {
			s.print(line)
		}
		if err == io.EOF {
			break
		}
		if err != nil {
			return err
		}
	}
	for _, reason := range slices.Sorted(maps.Keys(s.skipped)) {
		s.print("\nSkipped: ", reason, "\n    ", strings.Join(s.skipped[reason], "\n    "), "\n")
	}
	s.print("\n", strings.Join(s.verdicts, ""))
	return s.out.Flush()
}

func (s *summary) print(texts ...string) {
	// A bufio.Writer keeps its first error for the last Flush.
	_, _ = s.out.WriteString(strings.Join(texts, ""))
	_ = s.out.Flush()
}

func (s *summary) observe(next event) {
	switch next.Action {
	case "build-output":
		s.print(next.Output)
	case "output":
		if s.running[next.Package] == nil {
			s.running[next.Package] = packageRun{}
		}
		if run := s.running[next.Package]; !strings.HasPrefix(next.Output, "=== ") {
			run[next.Test] = append(run[next.Test], next.Output)
		}
	case "pass", "fail", "skip":
		if next.Test == "" {
			s.endPackage(next)
		} else {
			s.endTest(next)
		}
	}
}

func (s *summary) endTest(end event) {
	output := s.running[end.Package][end.Test]
	delete(s.running[end.Package], end.Test)
	switch end.Action {
	case "fail":
		s.print(output...)
	case "skip":
		reason := skipReason(output)
		s.skipped[reason] = append(s.skipped[reason], end.Package+" "+end.Test)
	}
}

// skipReason is the test's last message, without its file and line.
func skipReason(output []string) string {
	for _, line := range slices.Backward(output) {
		if place, message, found := strings.Cut(line, ": "); found && strings.Contains(place, ".go:") {
			return strings.TrimSpace(message)
		}
	}
	return "no reason given"
}

func (s *summary) endPackage(end event) {
	run := s.running[end.Package]
	delete(s.running, end.Package)
	own := run[""]
	if end.Action == "skip" || len(own) == 0 { // it has no tests
		return
	}
	s.verdicts = append(s.verdicts, own[len(own)-1])
	if end.Action == "pass" {
		s.print("tested ", end.Package, "\n")
		return
	}
	// Tests that a crash or a time-out cut short have no end of their own.
	for _, test := range slices.Backward(slices.Sorted(maps.Keys(run))) {
		s.print(run[test]...)
	}
}
