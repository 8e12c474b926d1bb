package purgelog

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestWhatAPatternMatches(t *testing.T) {
	for _, c := range []struct {
		purge     Purge
		key, tags string
		want      bool
	}{
		{Purge{Selector: ByPattern, Value: `\.css\?v=`}, "http://a/x.css?v=1", "", true},
		{Purge{Selector: ByPattern, Value: `shop`}, "http://shop/x", "shop", false},
		{Purge{Selector: ByPattern, Value: `^/café/.`}, "http://a/caf%c3%a9/x", "", true},
		{Purge{Selector: ByPattern, Value: `^/caf%C3%A9/.`}, "http://a/caf%c3%a9/x", "", true},
		{Purge{Selector: ByPattern, Value: `^/caf%c3%a9/.`}, "http://a/caf%C3%A9/x", "", true},
		{Purge{Selector: ByPattern, Value: `x`, Host: `^A$`}, "http://a:8080/x", "", true},
		{Purge{Selector: ByPattern, Value: `x`, Host: `^a:443$`}, "https://a/x", "", true},
		{Purge{Selector: ByPattern, Value: `x`, Host: `^\[::1\]:80$`}, "http://[::1]/x", "", true},
		{Purge{Selector: ByPattern, Value: `x`, Host: `^a$`}, "http://ab/x", "", false},
		{Purge{Selector: ByTagPattern, Value: `^cat_\d+$`}, "http://a/x", "home\ncat_12", true},
		{Purge{Selector: ByTagPattern, Value: `home.cat`}, "http://a/x", "home\ncat_12", false},
		{Purge{Selector: ByTagPattern, Value: `.*`}, "http://a/x", "\x01own\n\x1fgroup", false},
		{Purge{Selector: ByTagPattern, Value: `.*`}, "http://a/x", "", false},
	} {
		l := New(4)
		entry := newEntry(c.key, c.tags, l.Head())
		_, decoded := Decode(c.purge.Encode(0), 0)
		l.Apply(decoded, true)
		if got := l.check(entry).Purged; got != c.want {
			t.Errorf("%+v purges %s %q: %v", c.purge, c.key, c.tags, got)
		}
		if l.check(newEntry(c.key, c.tags, l.Head())).Purged {
			t.Errorf("%+v purges a later fetch", c.purge)
		}
	}
}

func TestPatternsThatAreTooLargeOrMalformedAreRefused(t *testing.T) {
	for want, c := range map[string]Purge{
		"not an RE2 expression": {Selector: ByPattern, Value: `(?=x)`},
		"host pattern is not":   {Selector: ByPattern, Value: `x`, Host: `(`},
		"may have 16384 bytes":  {Selector: ByTagPattern, Value: strings.Repeat("x", MaxPattern+1)},
		"too large":             {Selector: ByPattern, Value: strings.Repeat(`[ab]{1000}`, 30)},
		"only a purge by":       {Selector: ByTag, Value: "x", Host: "a"},
	} {
		if err := c.Validate(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestADroppedPatternPurgesWhatWasNotCheckedAgainstIt(t *testing.T) {
	l := New(Capacity)
	idle, busy := newEntry("http://a/0/", "", l.Head()), newEntry("http://a/busy", "", l.Head())
	for i := range maxPatterns + 1 {
		l.Apply(Purge{Selector: ByPattern, Value: fmt.Sprintf("^/%d/", i)}, false)
		if l.check(busy) != (Verdict{}) {
			t.Fatalf("pattern %d touches an entry that it does not match", i)
		}
	}
	if kept := len(l.patterns.kept); !l.check(idle).Purged || kept != maxPatterns {
		t.Errorf("stands %+v, with %d patterns kept", l.check(idle), kept)
	}
}

func TestARepeatedPatternIsKeptOnce(t *testing.T) {
	l := New(Capacity)
	entry := newEntry("http://a/kept", "", l.Head())
	for range maxPatterns + 1 {
		l.Apply(Purge{Selector: ByPattern, Value: "^/news/."}, false)
	}
	if verdict := l.check(entry); verdict != (Verdict{}) {
		t.Errorf("stands %+v", verdict)
	}
}

// The first release reads the five parts of a record, and only 16 bytes of the first.
func TestWithoutItsRefinementARecordPurgesMore(t *testing.T) {
	long := "a/" + strings.Repeat("%2541 ", 100)
	for _, c := range []Purge{
		{Selector: ByPattern, Value: "%41 x", Host: "a| "},
		{Selector: ByTagPattern, Value: "^t", SoftAt: 5},
		{Selector: ByURL, Value: long + "x"},
	} {
		record := c.Encode(0)
		_, rest, _ := strings.Cut(record, " ")
		for refinement, exact := range map[string]bool{record[:len(record)-len(rest)]: true, RecordID(record) + " ": false, RecordID(record) + ":later:x:y ": false} {
			l := New(4)
			selected, other := newEntry("http://"+long+"x", "t", l.Head()), newEntry("http://"+long+"y", "u", l.Head())
			_, decoded := Decode(refinement+rest, 0)
			l.Apply(decoded, true)
			want := Verdict{Purged: c.SoftAt == 0, SoftAt: c.SoftAt}
			if l.check(selected) != want || (l.check(other) == Verdict{}) != exact {
				t.Errorf("%.60q: the selected entry stands %+v, the other %+v", refinement+rest, l.check(selected), l.check(other))
			}
		}
	}
}

func TestTheIndexOfPatternsMissesNoMatch(t *testing.T) {
	piece := rapid.SampledFrom([]string{
		"/ab", "abc", "Abc", "ask", "ſ", "É", "%C3%A9", "%c3%a9", "é", ".", ".*", "^", "$", "[ab]", "(abc|/ab)", "(abc|)", "(abc|.)", "(abc)?", "(abc)+",
		"(abc){0,2}", "(?i)", "(?i:ASK)", "|", `\x{FFFD}`,
	})
	text := rapid.SampledFrom([]string{"/ab", "abc", "ABC", "ask", "aſ\u212a", "É", "é", "%C3%A9", "%c3%a9", "%FF", "c"})
	rapid.Check(t, func(t *rapid.T) {
		for range 20 {
			l, expression := New(10), strings.Join(rapid.SliceOfN(piece, 1, 3).Draw(t, "expression"), "")
			path := "/" + strings.Join(rapid.SliceOfN(text, 0, 4).Draw(t, "path"), "")
			byURL, byTag := newEntry("http://a"+path, "", l.Head()), newEntry("http://a", "\x01own\n"+path, l.Head())
			compiled := regexp.MustCompile(expression)
			l.Apply(Purge{Selector: ByTagPattern, Value: expression}, false)
			if got := l.check(byTag).Purged; got != compiled.MatchString(path) {
				t.Fatalf("%q purges the tag %q: %t", expression, path, got)
			}
			l.Apply(Purge{Selector: ByPattern, Value: expression}, false)
			if got := l.check(byURL).Purged; got != slices.ContainsFunc(append(otherSpellings(path), path), compiled.MatchString) {
				t.Fatalf("%q purges %q: %t", expression, path, got)
			}
		}
	})
}

func TestAnEntryMeetsFewOfManyPatternsThatMatchNothing(t *testing.T) {
	l := New(Capacity)
	entry := newEntry("http://a/product/1234/reviews", "", l.Head())
	for i := range 6000 {
		l.Apply(Purge{Selector: ByPattern, Value: fmt.Sprintf(`^/product/%d/.*\.pdf$`, i)}, false)
	}
	if met := len(l.patterns.forURLs.appendNewer(nil, "/product/1234/reviews", 0)); met > 200 || l.check(entry) != (Verdict{}) {
		t.Errorf("the entry meets %d patterns, and stands %+v", met, l.check(entry))
	}
}

func TestTheFinalDotOfAHostHidesNoEntry(t *testing.T) {
	for key, host := range map[string]string{"http://a.test./p": "a.test", "http://a.test.:81/p": "a.test:81"} {
		for _, c := range []Purge{
			{Selector: ByURL, Value: host + "/p"}, {Selector: ByPrefix, Value: host + "/"}, {Selector: ByPattern, Value: "p", Host: `^a\.test$`},
		} {
			l := New(4)
			entry := newEntry(key, "", l.Head())
			l.Apply(c, false)
			if !l.check(entry).Purged {
				t.Errorf("%s survives %+v", key, c)
			}
		}
	}
}
