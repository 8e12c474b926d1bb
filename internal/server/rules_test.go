package server

import (
	"bufio"
	"fmt"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"testing"

	"github.com/herdgate/herdgate/httpcache"
	"github.com/herdgate/herdgate/internal/config"
)

const manyRules = `
response-headers:
  set: {Strict-Transport-Security: max-age=31536000, X-Frame-Options: DENY, Referrer-Policy: same-origin}
  remove: [Server, X-Powered-By]
routes:
  - {match: {scheme: https}, cache: off}
  - {match: {path: /admin/*, from: 10.0.0.0/8}, cache: off}
  - {match: {from: 192.0.2.0/24}, respond: 403}
  - {match: {method: [PUT, DELETE]}, respond: 405}
  - {match: {query: preview}, cache: off}
  - {match: {query: {debug: 1}}, cache: off}
  - {match: {cookie: beta}, cache: off}
  - {match: {header: X-Preview}, cache: off}
  - {match: {header: {User-Agent: "*Mobile*"}}, request-headers: {set: {X-Device: mobile}}}
  - {match: {header: {Accept-Language: "de*"}}, max-ttl: 1m}
`

// BenchmarkRules compares a hit in the lane under no rules with one under five header rules and ten conditional routes.
func BenchmarkRules(b *testing.B) {
	const request = "GET /product/1?size=m HTTP/1.1\r\nHost: shop\r\nUser-Agent: Mozilla/5.0 (X11; Linux x86_64; rv:128.0) Gecko/20100101 Firefox/128.0\r\n" +
		"Accept: text/html,*/*;q=0.8\r\nAccept-Encoding: gzip, deflate, br, zstd\r\nAccept-Language: en-US,en;q=0.9\r\n\r\n"
	for _, c := range [][2]string{{"none", ""}, {"rules", manyRules}} {
		file := filepath.Join(b.TempDir(), "herdgate.yaml")
		succeed(b, os.WriteFile(file, fmt.Appendf(nil, "origin: %s\n%s", startBareOrigin(b), c[1]), 0o600))
		settings, _, err := config.Load([]string{"--config", file}, nil)
		succeed(b, err)
		options, err := cacheOptions(settings, nil)
		succeed(b, err)
		options.Logger = slog.New(slog.DiscardHandler)
		cache, err := httpcache.New(options)
		succeed(b, err)
		b.Cleanup(func() { _ = cache.Close() })
		socket, err := listen("LISTEN", "127.0.0.1:0")
		succeed(b, err)
		f, err := newFront(settings, socket, cache, options.Logger)
		succeed(b, err)
		go func() { _ = f.serve() }()
		b.Cleanup(func() { _ = f.server.Close() })

		b.Run(c[0], func(b *testing.B) {
			b.ReportAllocs()
			b.SetParallelism(16)
			b.RunParallel(func(requests *testing.PB) {
				conn, err := net.Dial("tcp", socket.Addr().String())
				succeed(b, err)
				defer func() { _ = conn.Close() }()
				for reader, text := bufio.NewReader(conn), []byte(request); requests.Next(); {
					_, _ = conn.Write(text)
					whole, err := skipHead(reader, " 200 ")
					if whole {
						_, err = reader.Discard(pageSize)
					}
					if err != nil || !whole {
						b.Errorf("a whole response: %v, %v", whole, err)
						return
					}
				}
			})
		})
	}
}
