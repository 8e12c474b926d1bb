package main

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"github.com/valyala/fasthttp"
)

const (
	templatePrefix = "/template/" // HTML with five includes
	fragmentPrefix = "/fragment/" // NUMBER: one of them

	assembledSize = 30 << 10
	fragmentSize  = 1 << 10
	fragmentCount = 5
	// sectionSize is that of a fragment and the text before it. The rest of the page follows the last one.
	sectionSize = assembledSize / (fragmentCount + 1)
)

func assembledHit(name, coding string, headers ...string) workload {
	return workload{name: name, title: "30 KiB page with five stored fragments, " + coding, contenders: []string{herdgate, herdgateNoLane, varnish}, run: race{
		traffic: traffic{pattern: oneKey, prefix: templatePrefix, headers: headers}, expect: memoryHits,
		rounds: judgedRounds, duration: time.Second, goals: []goal{{herdgate, cost, varnish, atMost(0.6)}},
	}.run}
}

func assembledPage() []byte { return htmlPage()[:assembledSize] }

// fragmentBounds returns where a fragment lies in assembledPage. It starts with a tag, since Varnish sees no include inside one.
func fragmentBounds(number int) (start, end int) {
	start = (number+1)*sectionSize - fragmentSize
	start += bytes.IndexByte(assembledPage()[start:], '<')
	end = start + fragmentSize
	return start, end + bytes.IndexByte(assembledPage()[end:], '<')
}

func answerTemplate(exchange *fasthttp.RequestCtx) {
	exchange.SetContentType("text/html; charset=utf-8")
	exchange.Response.Header.Set("Surrogate-Control", `content="ESI/1.0"`)
	sent := 0
	for number := range fragmentCount {
		start, end := fragmentBounds(number)
		exchange.Response.AppendBody(assembledPage()[sent:start])
		exchange.Response.AppendBodyString(fmt.Sprintf(`<esi:include src="%s%d"/>`, fragmentPrefix, number))
		sent = end
	}
	exchange.Response.AppendBody(assembledPage()[sent:])
}

func answerFragment(exchange *fasthttp.RequestCtx, digits string) {
	number, err := strconv.Atoi(digits)
	if err != nil || number < 0 || number >= fragmentCount {
		exchange.NotFound()
		return
	}
	start, end := fragmentBounds(number)
	exchange.SetContentType("text/html; charset=utf-8")
	exchange.Response.SetBodyRaw(assembledPage()[start:end])
}

// isAssembledPage reports whether response is the whole page: in gzip, and at most half its size, exactly if that was asked for.
func isAssembledPage(response *fasthttp.Response, gzip bool) bool {
	plain, err := response.BodyUncompressed()
	return err == nil && bytes.Equal(plain, assembledPage()) && gzip == (len(response.Body()) <= assembledSize/2)
}

// varnishAssembles returns the flags that have Varnish assemble pages. It stores them in gzip only
// if the clients ask for that, since it would otherwise unzip them for each request.
func varnishAssembles(start launch) ([]string, error) {
	const vcl = `vcl 4.1;
backend default { .host = "%s"; }
sub vcl_backend_response {
	set beresp.do_esi = beresp.http.Surrogate-Control ~ "ESI/1.0";
	set beresp.do_gzip = %t;
}
`
	path := filepath.Join(start.Directory, "esi.vcl")
	return []string{"-f", path}, os.WriteFile(path, fmt.Appendf(nil, vcl, start.Origin, start.Compress), 0o644)
}
