package main

import (
	"os"
	"regexp"
	"strings"
	"testing"
	"testing/fstest"
)

func TestSummaryOfARealRun(t *testing.T) {
	source := func(body string) *fstest.MapFile {
		return &fstest.MapFile{Data: []byte("package sample\nimport \"testing\"\n" + body)}
	}
	dir := t.TempDir()
	if err := os.CopyFS(dir, fstest.MapFS{
		"go.mod":            {Data: []byte("module sample\n")},
		"good/a_test.go":    source(`func TestQuiet(t *testing.T) { t.Log("chatter") }; func TestNeedy(t *testing.T) { t.Skip("needs a kettle") }`),
		"failing/a_test.go": source(`func TestWrong(t *testing.T) { t.Error("got 1, want 2") }`),
		"crash/a_test.go":   source(`func TestCrash(t *testing.T) { go func() { panic("boom") }(); select {} }`),
		"broken/a_test.go":  source(`func TestBroken(t *testing.T) { nonsense() }`),
	}); err != nil {
		t.Fatal(err)
	}
	t.Chdir(dir)

	var out strings.Builder
	if err := run([]string{"./good"}, &out); err != nil {
		t.Errorf("a passing package gave %v", err)
	}
	if !regexp.MustCompile(`Skipped: needs a kettle\n +sample/good TestNeedy\n\nok  \tsample/good\t.*\n$`).MatchString(out.String()) {
		t.Errorf("want the skip, then the closing line:\n%s", &out)
	}

	out.Reset()
	if err := run([]string{"./..."}, &out); err == nil {
		t.Error("failing packages gave no error")
	}
	for _, want := range []string{"got 1, want 2", "panic: boom", "undefined: nonsense", "FAIL\tsample/broken", "FAIL\tsample/crash", "FAIL\tsample/failing"} {
		if !strings.Contains(out.String(), want) {
			t.Errorf("no %q in:\n%s", want, &out)
		}
	}
	if strings.Contains(out.String(), "chatter") {
		t.Errorf("a passing test's log was shown:\n%s", &out)
	}
}
