package main

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"time"

	"github.com/valyala/fasthttp"
)

const (
	pagePrefix = "/page/" // 100 KiB of HTML, which the origin never compresses
	// wireSizePrefix has a body that no cache compresses, as long as the page is in gzip.
	wireSizePrefix = "/wire-size/"

	acceptGzip = "Accept-Encoding: gzip"
)

// compressedHit gives herdgateWireSize the plain body, and the others the page. It asks for gzip, the one coding that nginx has built in.
var compressedHit = workload{
	name: "hit-compressed", title: "100 KiB page, compressed", contenders: []string{herdgate, herdgateWireSize, nginx}, run: race{
		traffic: traffic{pattern: oneKey, prefix: pagePrefix, headers: []string{acceptGzip}}, expect: memoryHits,
		rounds: closeRounds, duration: time.Second,
		goals: []goal{{herdgate, cost, herdgateWireSize, atMost(1.1)}, {herdgate, cost, nginx, atMost(0.2)}},
	}.run,
}

// htmlPage is a product list whose words are drawn as in prose: a few often, most rarely.
var htmlPage = sync.OnceValue(func() []byte {
	random := rand.New(rand.NewPCG(1, 1))
	vocabulary := make([]string, 2000)
	for i := range vocabulary {
		for range 2 + random.IntN(8) {
			vocabulary[i] += string("eeeettaaooiinnsshhrrdlcumwfgypbvk"[random.IntN(33)])
		}
	}
	rank := rand.NewZipf(random, 1.1, 2, uint64(len(vocabulary)-1))
	var page []byte
	for len(page) < largeSize {
		words := make([]string, 20)
		for i := range words {
			words[i] = vocabulary[rank.Uint64()]
		}
		page = fmt.Appendf(page, `<li class="product"><a class="product-link" href="/product/%d">%s</a><p class="summary">%s</p></li>`,
			random.IntN(100_000), words[0], strings.Join(words[1:], " "))
	}
	return page[:largeSize]
})

var gzippedPage = sync.OnceValue(func() []byte { return fasthttp.AppendGzipBytesLevel(nil, htmlPage(), 6) })

// isCompressedPage reports whether response is the page in gzip. One that states its length must
// be within 2% of the body under wireSizePrefix. nginx states none, and uses a lower level.
func isCompressedPage(response *fasthttp.Response) bool {
	plain, err := response.BodyGunzip()
	length, wanted := response.Header.ContentLength(), len(gzippedPage())
	return err == nil && bytes.Equal(plain, htmlPage()) && string(response.Header.ContentEncoding()) == "gzip" &&
		(length < 0 || max(length-wanted, wanted-length) <= wanted/50)
}
