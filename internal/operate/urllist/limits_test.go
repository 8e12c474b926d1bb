package urllist

import (
	"fmt"
	"strings"
	"testing"
)

func TestInvalidXMLCostsOnlyItsOwnLocation(t *testing.T) {
	for _, damage := range []string{"\v", "\x00", "&#11;", "&#xFFFF;", "\uffff", "a < b", "I <3 it", "]]>", "<![CDATA[\x1b]]>"} {
		list, err := read("s.xml", "<urlset>\n<url><title>"+damage+"\n</title><loc>/a</loc></url>\n"+
			"<url><loc>/b"+damage+"</loc></url>\n<url><loc>/c</loc><title>"+damage+"</title></url></urlset>", nil)
		if err != nil || fmt.Sprint(list.URLs) != "[/a /c]" ||
			len(list.Guesses) != 1 || list.Guesses[0].Line != 2 || len(list.Problems) != 1 || list.Problems[0].Line != 4 {
			t.Errorf("%q: got %+v, %v", damage, list, err)
		}
	}
}

// pastALimit makes files of about size bytes, each with the words that its refusal must have.
func pastALimit(size int) map[string]struct{ content, cause string } {
	fill := func(start, unit string) string { return start + strings.Repeat(unit, size/len(unit)) }
	spaced := "<a>" + strings.Repeat(" ", 20)
	return map[string]struct{ content, cause string }{
		"nesting":          {fill("<urlset>", spaced), "nested more than 32 deep"},
		"nesting in a loc": {fill("<urlset><url><loc>", spaced), "nested more than 32 deep"},
		"a loc in pieces":  {fill("<urlset><url><loc>", "<a/>"+strings.Repeat("/", 100)), "the <loc> is longer than 1 MiB"},
		"tags":             {fill("<urlset>", "<"), "more than 10000000 tags"},
		"attributes":       {fill("<urlset>\n<a", " b"), "line 2: a tag or its text is longer than 1 MiB"},
		"one line":         {fill("/a\n/", "/"), "line 2: the line is longer than 1 MiB"},
		"lines":            {fill("", "\r"), "more than 5000000 lines"},
		"bad lines":        {fill("/a\n", "this is no URL, and has the length\n"), "more than 100000 bad lines; the first is urls line 2"},
	}
}

func TestAFilePastALimitIsRefusedByName(t *testing.T) {
	t.Parallel()
	for name, file := range pastALimit(10 << 20) {
		if _, err := read("urls", file.content, nil); !strings.Contains(fmt.Sprint(err), file.cause) {
			t.Errorf("%s: got %v, want %s", name, err, file.cause)
		}
	}
}

func TestAttributesAreCounted(t *testing.T) {
	s := sitemapReader{attributes: maxAttributes - 1}
	if _, err := s.readUntilInvalid("<urlset a='' b=''>"); !strings.Contains(fmt.Sprint(err), "10000000 attributes") {
		t.Errorf("got %v", err)
	}
}

// BenchmarkRefusal shows the time and the memory that it takes to refuse a gzipped file of 120 MiB.
func BenchmarkRefusal(b *testing.B) {
	for name, file := range pastALimit(120 << 20) {
		content := zipped(file.content)
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				if _, err := read("urls", content, nil); !strings.Contains(fmt.Sprint(err), file.cause) {
					b.Fatalf("got %v, want %s", err, file.cause)
				}
			}
		})
	}
}
