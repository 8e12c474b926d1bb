package audit

import (
	"encoding/base32"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"math/rand/v2"
	"net/http"
	"strings"
	"testing"
	"time"
)

func pageOf(contentType, body string) page {
	return readPage(Answer{Status: 200, Header: http.Header{"Content-Type": {contentType}}, Body: []byte(body)}, nil)
}

func TestNoncesAndTimesDoNotCountAndThePriceBesideThemDoes(t *testing.T) {
	source := rand.NewChaCha8([32]byte{1})
	bytes := func(count int) []byte {
		data := make([]byte, count)
		_, _ = source.Read(data)
		return data
	}
	moment := func() time.Time { return time.Unix(1.8e9+int64(source.Uint64()%1e8), int64(source.Uint64()%1e9)).UTC() }
	parts := map[string]func() string{
		"hex":      func() string { return hex.EncodeToString(bytes(16)) },
		"base64":   func() string { return base64.StdEncoding.EncodeToString(bytes(24)) },
		"base32":   func() string { return base32.StdEncoding.EncodeToString(bytes(15)) },
		"UUID":     func() string { return fmt.Sprintf("%x-%x-%x-%x-%x", bytes(4), bytes(2), bytes(2), bytes(2), bytes(6)) },
		"labelled": func() string { return fmt.Sprintf("nonce=%d", source.Uint64()%1000) },
		"epoch":    func() string { return fmt.Sprint(moment().Unix()) },
		"ago":      func() string { return []string{"just now", "an hour ago", "12 minutes ago"}[source.Uint64()%3] },
		"duration": func() string { return fmt.Sprintf("in 0.%d seconds", source.Uint64()%1000) },
	}
	for _, layout := range []string{time.RFC3339Nano, time.RFC1123, time.ANSIC, time.DateTime, time.Kitchen, "January 2, 2006 at 3:04 pm", "02.01.2006 15:04"} {
		parts[layout] = func() string { return moment().Format(layout) }
	}
	for _, form := range [][2]string{
		{"text/html", `<html><script data-x="%[1]s">var seen = "%[1]s"</script><p>Price: %[2]s, as of %[1]s</p>`},
		{"application/json", `{"at":"%[1]s","price":%[2]s}`},
		{"text/plain", "price %[2]s; %[1]s"},
	} {
		for name, part := range parts {
			for range 50 {
				a, b, dearer := fmt.Sprintf(form[1], part(), "19.99"), fmt.Sprintf(form[1], part(), "19.99"), fmt.Sprintf(form[1], part(), "21.99")
				if len(differences(pageOf(form[0], a), pageOf(form[0], b))) > 0 {
					t.Fatalf("%s counts:\n%s\n%s", name, a, b)
				}
				if len(differences(pageOf(form[0], a), pageOf(form[0], dearer))) == 0 {
					t.Fatalf("%s hides the price:\n%s\n%s", name, a, dearer)
				}
			}
		}
	}
}

func TestWhatCountsAsADifference(t *testing.T) {
	for _, test := range []struct {
		a, b string
		want bool
	}{
		{`<input type=hidden name=csrfmiddlewaretoken value=abc>`, `<input type=hidden name=csrfmiddlewaretoken value=def>`, false},
		{`<script nonce="a"></script>`, `<script nonce="b"></script>`, false},
		{`<p>a</p><!-- served by web1 -->`, `<p>a</p><!-- served by web2 -->`, false},
		{`<p>&#97;&#64;b</p>`, `<p>a&#64;&#98;</p>`, false},
		{`<script>{"wgBackendResponseTime":97}</script>`, `<script>{"wgBackendResponseTime":102}</script>`, false},
		{`<p>Ends in 2h 59m</p>`, `<p>Ends in 2h 58m</p>`, false},
		{`<p>Order within 3 hours 12 minutes</p>`, `<p>Order within 2 hours 59 minutes</p>`, false},
		{`<p>vor 1 Minute, il y a 2 heures</p>`, `<p>vor 5 Minuten, il y a 3 heures</p>`, false},
		{`<p>Friday, December 25</p>`, `<p>Sat Dec 26th</p>`, false},
		{`<p>Decaf 10.50</p>`, `<p>Decaf 12.50</p>`, true},
		{`<p>Marker 10 EUR</p>`, `<p>Marker 12 EUR</p>`, true},
		{`<p>Lifetime 199 EUR</p>`, `<p>Lifetime 249 EUR</p>`, true},
		{`<p>One-time $199</p>`, `<p>One-time $249</p>`, true},
		{`<p>$50 min. order</p>`, `<p>$60 min. order</p>`, true},
		{`<p>$10</p>`, `<p>€10</p>`, true},
		{`<p>Hello</p>`, `<p>Hello, Alice</p>`, true},
		{`<p>a</p>`, `<p>a</p><div id=bar>Sign out</div>`, true},
		{`<li>a</li><li>b</li>`, `<li>b</li><li>a</li>`, true},
		{`<a href="/blue-shirt-2024-edition">x</a>`, `<a href="/blue-shirt-2025-edition">x</a>`, true},
		{`<body class="light">`, `<body class="dark">`, true},
		{`<p>価格は千円</p>`, `<p>価格は百円</p>`, true},
		{`<esi:include src="/a"/>`, `<esi:include src="/b"/>`, true},
	} {
		if got := len(differences(pageOf("text/html", test.a), pageOf("text/html", test.b))) > 0; got != test.want {
			t.Errorf("%s and %s: a difference is %t", test.a, test.b, got)
		}
	}
}

func TestMemoryIsBoundedAtAnyNumberOfURLs(t *testing.T) {
	a := Auditor{findings: findings{}}
	for n := range 3 * maxScores {
		c := &check{Hit: &Hit{Key: fmt.Sprint("http://shop.example/", n), Age: func() time.Duration { return 0 }}, url: uint64(n)}
		at := []spot{{place: uint64(n)}}
		a.evidence.add(ChangedWithoutPurge, c.url, at, firmWeight)
		if n < 3*maxFindings {
			a.findings.note(ChangedWithoutPurge, c, at, nil)
		}
	}
	if site, url, found := len(a.evidence.site), len(a.evidence.url), len(a.Report().Findings); site > maxScores || url > maxScores || found != maxFindings {
		t.Errorf("%d and %d scores, and %d findings", site, url, found)
	}
}

func FuzzAPageEqualsItself(f *testing.F) {
	f.Add(`<p class="a">1.5 {"a":"b"} 12:00</p></div>` + strings.Repeat("<b>", 300))
	f.Add("\xff\xfe 1. ,2")
	f.Fuzz(func(t *testing.T, body string) {
		for _, contentType := range []string{"text/html", "application/json"} {
			if found := differences(pageOf(contentType, body), pageOf(contentType, body)); len(found) > 0 {
				t.Errorf("%q differs from itself", body)
			}
		}
	})
}
