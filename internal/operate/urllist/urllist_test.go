package urllist

import (
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"net/url"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/japanese"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// read reads content, with children as the sitemaps that an index can name.
func read(name, content string, children map[string]string) (List, error) {
	return Read(context.Background(), name, strings.NewReader(content), func(_ context.Context, sitemap URL) (io.ReadCloser, error) {
		child, found := children[sitemap.Target]
		if !found {
			return nil, errors.New("404 Not Found")
		}
		return io.NopCloser(strings.NewReader(child)), nil
	})
}

func encode(as encoding.Encoding, text string) string {
	encoded, err := as.NewEncoder().String(text)
	if err != nil {
		panic(err)
	}
	return encoded
}

func zipped(text string) string {
	var buffer bytes.Buffer
	writer := gzip.NewWriter(&buffer)
	_, _ = io.WriteString(writer, text)
	_ = writer.Close()
	return buffer.String()
}

const (
	clean   = "/a\nhttps://shop.example/café?x=1,2&y=é\n/b;v=1\n"
	want    = "[/a https://shop.example/caf%C3%A9?x=1,2&y=%C3%A9 /b;v=1]"
	middle  = "https://shop.example/café?x=1,2&y=é"
	sitemap = `<?xml version="1.0" encoding="UTF-8"?>
<urlset xmlns="http://www.sitemaps.org/schemas/sitemap/0.9" xmlns:image="http://www.google.com/schemas/sitemap-image/1.1">
  <url><loc>/a</loc><image:image><image:loc>/a.png</image:loc></image:image></url>
  <url><loc>
    https://shop.example/café?x=1,2&amp;y=é
  </loc></url>
  <url><loc><![CDATA[/b;v=1]]></loc><lastmod>2026-01-01</lastmod></url>
</urlset>`
)

var savedForms = map[string]string{
	"clean":                clean,
	"byte-order mark":      "\ufeff" + clean,
	"UTF-16":               encode(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), clean),
	"UTF-16 big-endian":    encode(unicode.UTF16(unicode.BigEndian, unicode.UseBOM), clean),
	"UTF-16 unmarked":      encode(unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), clean),
	"UTF-32":               encode(utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), clean),
	"Windows-1252":         encode(charmap.Windows1252, clean),
	"DOS code page":        encode(charmap.CodePage850, "# encoding: cp850\n"+clean),
	"CRLF":                 strings.ReplaceAll(clean, "\n", "\r\n"),
	"CR":                   strings.ReplaceAll(clean, "\n", "\r"),
	"gzip":                 zipped(clean),
	"gzip twice":           zipped(zipped(clean)),
	"comments":             "# top, pages\n\n/a # home\n; /old\n// /older\n" + middle + "\n\n/b;v=1#section",
	"title and header":     "Pages of https://shop.example, 01/02/2026\n\nURL\n" + clean,
	"joined files":         "\ufeffURL\n/a\n\ufeffURL\n" + clean,
	"spaces and quotes":    " \u00a0'/a' \n“" + middle + "”\u200b\n\t\"/b;v=1\n",
	"code fence":           "```text\n" + clean + "```\n",
	"angle brackets":       "</a>\n<" + middle + ">\n</b;v=1>",
	"CSV":                  "Address,Title\n/a,\"Two\n/lines\"\n,\n\"" + middle + "\",5\" disk\n/b;v=1\n",
	"CSV, unknown header":  "Seite,Aufrufe\n/a,1\n\"" + middle + "\",2\n/b;v=1,3\n",
	"CSV, no header":       "/a,1\n\"" + middle + "\",2\n/b;v=1,3\n",
	"CSV, stray quotes":    "url,hits\n\"/a,1\n\"" + middle + "\",2\n/b;v=1\",3\n",
	"semicolons":           "sep=;\nSeite;Anteil\n/a;0,5\n" + middle + ";0,25\n\"/b;v=1\";0,25\n;\n",
	"tabs":                 "/a\t1,5\n" + middle + "\t2,5\n/b;v=1\t3,5\n",
	"uniq -c":              "   1200 /a\n     31 " + middle + "\n1000000 /b;v=1\n",
	"cat -n, with a title": "Top 3\n     1\t/a\n     2\t\"" + middle + "\"\r\n     3\t/b;v=1",
	"sitemap":              sitemap,
	"sitemap, <br>":        strings.Replace(sitemap, "<lastmod>", "<title>a<br>b</title><lastmod>", 1),
	"sitemap, bare &":      strings.ReplaceAll(sitemap, "&amp;", "&"),
	"sitemap, copied":      "This XML file does not appear to have any style information.\n" + sitemap,
	"sitemap, UTF-16":      encode(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), sitemap),
	"sitemap, Latin-1":     encode(charmap.ISO8859_1, strings.Replace(sitemap, "UTF-8", "ISO-8859-1", 1)),
	"sitemap, mislabelled": encode(charmap.Windows1252, sitemap),
}

func TestEverySavedFormReadsAsTheCleanFile(t *testing.T) {
	for form, content := range savedForms {
		list, err := read("urls", content, nil)
		if got := fmt.Sprint(list.URLs); err != nil || got != want || len(list.Problems) > 0 {
			t.Errorf("%s: got %s, %v, %v", form, got, list.Problems, err)
		}
		if guessed := form == "Windows-1252" || form == "sitemap, mislabelled"; guessed != (len(list.Guesses) == 1) {
			t.Errorf("%s: guesses are %v", form, list.Guesses)
		}
	}
}

func TestCommasAndCodePagesNeedEvidence(t *testing.T) {
	for _, test := range []struct{ name, content, want string }{
		{"a.txt", "/a?ids=1,2\n/b?ids=3,4", "[/a?ids=1,2 /b?ids=3,4]"},
		{"a.txt", "url\n/w_1,h_1/a.png", "[/w_1,h_1/a.png]"},
		{"a.txt", "Pictures, small\n/w_1,h_1/a.png\n/b\n/c", "[/w_1,h_1/a.png /b /c]"},
		{"a.CSV", "/a,1\n/b,2", "[/a /b]"},
		{"a.txt", "/a, 1\n/b, 2", "[/a /b]"},
		{"a.txt", encode(charmap.Windows1251, "# encoding: windows-1251\n/да"), "[/%D0%B4%D0%B0]"},
		{"a.txt", encode(japanese.ShiftJIS, "# Encoding = shift_jis\n/本"), "[/%E6%9C%AC]"},
		{"a.txt", "url\n", "[]"},
	} {
		if list, err := read(test.name, test.content, nil); err != nil || fmt.Sprint(list.URLs) != test.want {
			t.Errorf("%q: got %v, %v; want %s", test.content, list.URLs, err, test.want)
		}
	}
}

func TestDecomposedAccentIsKeptAndPointedOut(t *testing.T) {
	list, err := read("urls", "/cafe\u0301", nil)
	if err != nil || fmt.Sprint(list.URLs) != "[/cafe%CC%81]" || len(list.Guesses) != 1 {
		t.Fatalf("got %+v, %v", list, err)
	}
}

func TestWrongLinesAreReportedByNumber(t *testing.T) {
	content := "product/1\r\n/good\r\n\r\nwords\r\nftp://a/b\r\n//cdn.example/a\r\nhttp://user:hunter2@a/\r\n/a /b\r\nhttp://a:x/\r\n" +
		encode(charmap.Windows1251, "/каталог")
	list, err := read("urls.txt", content, nil)
	if err != nil || fmt.Sprint(list.URLs) != "[/good]" {
		t.Fatalf("got %v, %v", list.URLs, err)
	}
	causes := []string{`urls.txt line 1: "product/1" is not a URL`, "line 4", "line 5", `line 6: "//cdn.example/a" has no scheme`,
		`line 7: "…@a/" has a user name`, "several URLs", "no valid host", "unknown code page"}
	if !slices.EqualFunc(list.Problems, causes, func(problem Remark, cause string) bool { return strings.Contains(problem.String(), cause) }) {
		t.Errorf("got %q", list.Problems)
	}
}

func TestUnusableFilesNameTheCause(t *testing.T) {
	for content, cause := range map[string]string{
		"<!DOCTYPE html><html><p>Not found": "its root is <html>",
		sitemap[:len(sitemap)-12]:           "line 7: unexpected EOF",
		zipped(clean)[:30]:                  "cannot unzip",
		"PK\x03\x04":                        "save it as CSV",
		"\x89PNG\r\n\x1a\n\x00 and so on":   "is not text",
		"id,title,url\n1,x,/a\n":            "first column",
		"\n/a,1\n/b,2":                      `line 2: cannot tell whether the "," in "/a,1" is part of the URL`,
		"# encoding: runes\n/\xe9":          `unknown encoding "runes"`,
	} {
		if _, err := read("urls", content, nil); !strings.Contains(fmt.Sprint(err), cause) {
			t.Errorf("%q: got %v, want %s", content, err, cause)
		}
	}
}

func TestIndexEndsOnALoop(t *testing.T) {
	index := `<sitemapindex>
<sitemap><loc>https://elsewhere.example/one.xml.gz?page=1</loc></sitemap>
<sitemap><loc>/missing.xml</loc></sitemap>
<sitemap><loc>/a/../index.xml</loc></sitemap>
</sitemapindex>`
	list, err := read("index.xml", index, map[string]string{"/one.xml.gz?page=1": zipped(sitemap), "/index.xml": index})
	if err != nil || fmt.Sprint(list.URLs) != want || !list.Incomplete ||
		fmt.Sprint(list.Problems) != "[index.xml line 3: sitemap /missing.xml: 404 Not Found]" {
		t.Fatalf("got %+v, %v", list, err)
	}
}

func TestParseSpellsAsABrowserDoes(t *testing.T) {
	for text, want := range map[string]string{
		"HTTPS://Shop.Example:443":     "https://shop.example/",
		"http://bücher.example:81?q=ü": "http://xn--bcher-kva.example:81/?q=%C3%BC",
		"http://[::1]:80/a%2Fb/":       "http://[::1]/a%2Fb/",
		"http://app_1//a":              "http://app_1//a",
		"/my file/100%?q=a b%":         "/my%20file/100%25?q=a%20b%",
		`/it's\a|^?q=it's\|^`:          `/it's/a%7C%5E?q=it%27s\|^`,
		"/../a/%2E%2e/b/.":             "/b/",
	} {
		if got, err := Parse(text); err != nil || got.String() != want {
			t.Errorf("%s: got %s, %v; want %s", text, got, err, want)
		}
	}
}

// FuzzRead checks that whatever is read can be sent as it is, and reads back unchanged.
func FuzzRead(f *testing.F) {
	for _, content := range savedForms {
		f.Add(content)
	}
	f.Add("<sitemapindex><sitemap><loc>http://a/self</loc></sitemap></sitemapindex>")
	f.Fuzz(func(t *testing.T, content string) {
		list, _ := read("urls", content, map[string]string{"/self": content})
		for _, text := range list.URLs {
			listed := Split(text)
			sent, err := url.Parse("http://proxy" + listed.Target)
			if err != nil || sent.Host != "proxy" || sent.RequestURI() != listed.Target {
				t.Errorf("%q would be sent as %v, %v", listed.Target, sent, err)
			}
			if again, err := Parse(listed.String()); err != nil || again != listed {
				t.Errorf("%q reads back as %q, %v", listed, again, err)
			}
		}
	})
}

func TestSpacesAreNeverReadSilently(t *testing.T) {
	for content, test := range map[string]struct{ want, guess string }{
		"/a 200\n/b  404 Not Found\n/c 2030-01-01": {"[/a /b /c]", `line 1: read as "/a": here and below, a number`},
		"/report 2025 final.pdf\n/my page 2":       {"[/report%202025%20final.pdf /my%20page%202]", "part of the URL; if it ends"},
		"\"/top 10\"\n/top%2020":                   {"[/top%2010 /top%2020]", ""},
		"url,hits\n/top 10,5":                      {"[/top%2010]", ""},
	} {
		list, err := read("urls", content, nil)
		if err != nil || fmt.Sprint(list.URLs) != test.want || len(list.Guesses) != min(len(test.guess), 1) || !strings.Contains(fmt.Sprint(list.Guesses), test.guess) {
			t.Errorf("%q: got %+v, %v", content, list, err)
		}
	}
}

func TestEmptyCellsKeepTheirColumn(t *testing.T) {
	for content, test := range map[string]struct {
		want    string
		guesses int
	}{
		"url,referrer\n/a,/b\n,/x\n/c,": {"[/a /c]", 1},
		"url,referrer\n,/x\n/a,/b":      {"[/a]", 1},
		"/a;1\n\"\";/x\n;/y\n/b;2":      {"[/a /b]", 1},
		"/a\t1\n\t/x\n/b\t2":            {"[/a /b]", 1},
		",/x":                           {"[/x]", 0},
		",url\n,/x\n,/y":                {"[/x /y]", 0},
		",url,from\n,/x,/a\n,,/b":       {"[/x]", 1},
	} {
		list, err := read("urls", content, nil)
		if err != nil || fmt.Sprint(list.URLs) != test.want || len(list.Problems) > 0 || len(list.Guesses) != test.guesses {
			t.Errorf("%q: got %+v, %v", content, list, err)
		}
	}
}

func TestSpellings(t *testing.T) {
	for _, test := range []struct{ typed, url, prefix string }{
		{"/café#a", "[/caf%C3%A9]", "[/caf%C3%A9]"},
		{"/s?q=it's", "[/s?q=it%27s /s?q=it's]", "[/s?q=it%27s /s?q=it's]"},
		{"HTTP://Bücher.example:80", "[http://xn--bcher-kva.example/]", "[http://xn--bcher-kva.example/]"},
		{"http://h?{'", "[http://h/?{%27 http://h/?{']", "[http://h/?{%27 http://h/?{']"},
		{"/a/.", "[/a/ /a/.]", "[/a/.]"},
		{"//a", "[//a]", "[//a]"},
	} {
		if url, prefix := fmt.Sprint(Spellings(test.typed)), fmt.Sprint(PrefixSpellings(test.typed)); url != test.url || prefix != test.prefix {
			t.Errorf("%s: got %s, and as a prefix %s", test.typed, url, prefix)
		}
	}
}
