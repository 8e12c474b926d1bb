package traffic

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"strconv"
	"strings"
	"testing"

	"github.com/herdgate/herdgate/test/rig"
)

// wellFormedPieces are joined in random order to make pages.
var wellFormedPieces = []string{
	"text ", "\r\n", "é & ü", "a > b", "<p>", "</p>", `<a href="/x?a=1&amp;b=2">`, "<br/>", "<e>", "<es>", "<esi>", "<!DOCTYPE html>", "<?pi x?>",
	"<!-- a comment -->", "<!--es-->", `<!-- <esi:include src="/echo/hidden"/> -->`, "<![CDATA[ <esi:remove> ]]>",
	`<img alt='<esi:include src="/echo/hidden"/>'>`, "<script>if (a < b) { c-- }</script>",
	`<esi:include src="/echo/a"/>`, `<esi:include src='/echo/b?c=1&amp;d=&apos;&e' />`, "<esi:include\n\tsrc=\"/echo/c\"\n/>",
	`<esi:include src="sibling?x=/y"/>`, `<esi:include src="http://shop.test/echo/d"/>`, `<esi:include src="/echo/e"></esi:include>`,
	`<esi:include alt="/echo/alt" src="/echo/f" onerror="continue"/>`, `<esi:include src=/echo/g />`,
	`<esi:include src="/nested/5"/>`, `<esi:include src="/empty"/>`,
	`<esi:comment text="a note"/>`, "<esi:remove></esi:remove>", `<esi:remove><a href="/menu">menu</a> <!-- c --> </esi:remove>`,
	`<esi:remove><esi:include src="/echo/hidden"/></esi:remove>`,
	"<!--esi-->", "<!--esi <b>shown</b> -->", "<!--esi\n<esi:include src=\"/echo/h\"/>\n-->", "<!--esi a - b -->",
	"<!--esi <esi:remove>a</esi:remove>b-->",
}

func TestPagesAreAssembledAsVarnishAssemblesThem(t *testing.T) {
	t.Parallel()
	rig.Need(t, "varnishd")
	pages := []string{"<html>" + strings.Join(wellFormedPieces, "")}
	random := rand.New(rand.NewPCG(1, 1))
	for range 100 {
		page := "<html>"
		for range 1 + random.IntN(8) {
			page += wellFormedPieces[random.IntN(len(wellFormedPieces))]
		}
		pages = append(pages, page)
	}
	s := ownSite(t, plain, "", func(w http.ResponseWriter, r *http.Request) {
		cacheable(w)
		w.Header().Set("Content-Type", "text/html")
		kind, rest, _ := strings.Cut(r.URL.Path[1:], "/")
		switch number, err := strconv.Atoi(rest); {
		case kind == "empty":
		case err != nil:
			put(w, "<i>"+r.RequestURI+"</i>")
		case kind == "nested" && number > 1:
			put(w, "<b>"+include(strconv.Itoa(number-1))+"</b>")
		case kind == "whole":
			put(w, pages[number])
		case kind == "split":
			for i := range len(pages[number]) {
				push(w, pages[number][i:i+1])
			}
		}
	}, "--esi", "always", "--compress", "on")
	varnish := newSite(t, plain, s.host)
	varnish.proxy = &rig.Proxy{URL: rig.TestVarnish(t, fmt.Sprintf(`vcl 4.1;
		backend default { .host = "%s"; }
		sub vcl_backend_response { set beresp.do_esi = true; }`, s.origin.Listener.Addr()))}

	for number, page := range pages {
		path := fmt.Sprint("/whole/", number)
		want := varnish.get(path).wantStatus(200).rest()
		if number == 0 && (strings.Contains(want, "<i>/echo/hidden") || !strings.Contains(want, "<i>/echo/h</i>")) {
			t.Fatalf("Varnish did not assemble the page: %q", want)
		}
		for _, target := range []string{path, path, fmt.Sprint("/split/", number)} {
			if got := s.get(target).wantStatus(200).rest(); strings.ReplaceAll(got, "/split/", "/whole/") != want {
				t.Errorf("%s is %q\nherdgate made %q\nVarnish made  %q", target, page, got, want)
			}
		}
	}
}
