package esi

import (
	"bytes"
	"errors"
	"strings"
	"testing"
)

// spell writes a template with each include as {src|alt|continue}.
func spell(t *Template) string {
	var text strings.Builder
	for i, r := range t.runs {
		text.Write(r.text)
		if i == t.includes() {
			break
		}
		text.WriteString("{" + r.include.Src)
		if r.include.Alt != "" {
			text.WriteString("|" + r.include.Alt)
		}
		if r.include.Continue {
			text.WriteString("|continue")
		}
		text.WriteString("}")
	}
	return text.String()
}

var parseCases = []struct{ body, want, malformed string }{
	{``, ``, ""},
	{`a<esi:include src="/x"/>b`, `a{/x}b`, ""},
	{"<esi:include\n src='/x?a=1&amp;b=&lt;' alt=\"/y\" onerror=\"continue\" ttl=5 />", `{/x?a=1&b=<|/y|continue}`, ""},
	{`<esi:include src="/x"></esi:include>`, `{/x}`, ""},
	{`<esi:include src="/x" onerror="abort"/>`, `{/x}`, ""},
	{`a<esi:remove><esi:include src="/x"/>b</esi:remove>c<esi:comment text="d"/>`, `ac`, ""},
	{`a<!--esi <b><esi:include src="/x"/></b> -->c`, `a <b>{/x}</b> c`, ""},
	{`<!-- <esi:include src="/x"/> --><![CDATA[<esi:remove>]]>`, `<!-- <esi:include src="/x"/> --><![CDATA[<esi:remove>]]>`, ""},
	{`<a href="<esi:include src='/x'/>">`, `<a href="<esi:include src='/x'/>">`, ""},

	{`a<esi:include/>b`, `ab`, "at byte 1: <esi:include> has no src"},
	{`a<esi:include src="/x" src="/y"/>b`, `ab`, "src twice"},
	{`a<esi:include src="/x/>b`, `ab`, `"src" has no closing quote`},
	{`a<esi:include src="/x"`, `a`, `no ">"`},
	{`a<esi:include ="/x"/>`, `a`, "an attribute has no name"},
	{`<esi:vars>$(HTTP_HOST)</esi:vars>`, `$(HTTP_HOST)`, `"esi:vars" is not supported`},
	{`a<esi:remove>b`, `a`, "<esi:remove> is never closed"},
	{`a</esi:remove>b`, `ab`, "closes nothing"},
	{`a<esi:remove/>b`, `ab`, "nothing to remove"},
	{`a<esi:remove><esi:remove></esi:remove>b`, `ab`, "inside another"},
	{`a<!--esi b`, `a b`, "<!--esi is never closed"},
}

func TestParse(t *testing.T) {
	for _, c := range parseCases {
		parsed, err := Parse([]byte(c.body))
		if err != nil {
			t.Fatal(err)
		}
		if got := spell(parsed.Template); got != c.want || parsed.HasMarkup != (c.body != c.want) {
			t.Errorf("%s: got %s, with HasMarkup %t; want %s", c.body, got, parsed.HasMarkup, c.want)
		}
		if got := parsed.Malformed; (got == nil) != (c.malformed == "") || got != nil && !strings.Contains(got.Error(), c.malformed) {
			t.Errorf("%s: Malformed is %v, want %q", c.body, got, c.malformed)
		}
	}
}

func TestParseBoundsTheIncludes(t *testing.T) {
	for count, want := range map[int]error{MaxFragments: nil, MaxFragments + 1: ErrTooMany} {
		if _, err := Parse(bytes.Repeat([]byte(`<esi:include src="/x"/>`), count)); !errors.Is(err, want) {
			t.Errorf("%d includes: got %v, want %v", count, err, want)
		}
	}
}

func isSubsequence(part, whole []byte) bool {
	for _, c := range part {
		var found bool
		if _, whole, found = bytes.Cut(whole, []byte{c}); !found {
			return false
		}
	}
	return true
}

func FuzzParse(f *testing.F) {
	for _, c := range parseCases {
		f.Add([]byte(c.body))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		original := bytes.Clone(body)
		parsed, err := Parse(body)
		if err != nil {
			return
		}
		var text []byte
		for i, r := range parsed.runs {
			text = append(text, r.text...)
			if (r.include.Src == "") != (i == parsed.includes()) {
				t.Errorf("run %d of %d has the include %+v", i, len(parsed.runs), r.include)
			}
		}
		switch {
		case !bytes.Equal(body, original):
			t.Errorf("the body became %q", body)
		case !isSubsequence(text, body), parsed.HasMarkup == bytes.Equal(text, body):
			t.Errorf("the text is %q, and HasMarkup is %t", text, parsed.HasMarkup)
		case parsed.HasMarkup && !bytes.Contains(body, []byte("esi")):
			t.Error("markup was found in a body without any")
		}
		prepared := Prepared{Template: parsed.Template}
		if kept := decodePrepared(prepared.encode()); spell(kept.Template) != spell(parsed.Template) {
			t.Errorf("its record reads as %q", spell(kept.Template))
		}
	})
}
