package server

import (
	"io"
	"net/http"
	"runtime"
	"strings"
	"testing"

	"github.com/herdgate/herdgate/internal/config"
	"github.com/herdgate/herdgate/test/rig"
)

const oneChunk = "1\r\nx\r\n0\r\n\r\n"

func TestAmbiguousFramingClosesTheConnection(t *testing.T) {
	inEachMode(t, config.Settings{}, func(t *testing.T, f *testFront) {
		for _, request := range []string{
			"POST / HTTP/1.1\r\nHost: h\r\nContent-Length: 3\r\nTransfer-Encoding: chunked\r\n\r\n" + oneChunk,
			"POST / HTTP/1.1\nHost: h\ntransfer-encoding:chunked\nA: b\n c\nCONTENT-LENGTH:0\n\n" + oneChunk,
			"POST / HTTP/1.1\r\nHost: h\r\nExpect: 100-continue\r\nContent-Length: 3\r\nTransfer-Encoding: chunked\r\n\r\n" + oneChunk,
			"OPTIONS * HTTP/1.1\r\nHost: h\r\nContent-Length: 3\r\nTransfer-Encoding: chunked\r\n\r\n" + oneChunk,
			"POST / HTTP/1.0\r\nHost: h\r\nConnection: keep-alive\r\nTransfer-Encoding: chunked\r\n\r\n",
			"GET /hit HTTP/1.0\r\nHost: h\r\nConnection: keep-alive\r\nTransfer-Encoding: chunked\r\n\r\n",
		} {
			client := f.connect(t, "")
			client.ask(askForHit)
			for _, character := range []byte(request[:len(request)-1]) { // a field's name may span reads
				_, _ = client.conn.Write([]byte{character})
			}
			client.ask(request[len(request)-1:])
			if _, _, err := client.try(askForHit); err == nil {
				t.Errorf("another request was answered after %q", request)
			}
		}
	})
}

func TestClearFramingKeepsTheConnection(t *testing.T) {
	inEachMode(t, config.Settings{}, func(t *testing.T, f *testFront) {
		client := f.connect(t, "")
		client.ask("GET /hit HTTP/1.0\r\nHost: h\r\nConnection: keep-alive\r\n\r\n")
		client.ask("POST / HTTP/1.1\r\nHost: h\r\nContent-Length: 1\r\n\r\nx")
		client.ask("POST / HTTP/1.1\r\nHost: h\r\nTransfer-Encoding: chunked\r\n\r\n" + oneChunk)
		client.ask("OPTIONS * HTTP/1.1\r\nHost: h\r\n\r\n")
		client.ask(askForHit)
	})
}

func liveHeap() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.GC() // the second empties sync.Pool
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

func TestIdleConnectionKeepsNothingOfALargeRequest(t *testing.T) {
	const connections, allowance = 20, 8 << 10
	inEachMode(t, config.Settings{}, func(t *testing.T, f *testFront) {
		if f.trust != nil {
			// crypto/tls keeps room for the largest record that it has read, so every client sends one of those first.
			f.trust.DynamicRecordSizingDisabled = true
		}
		for name, fields := range map[string]string{
			"many fields":                       strings.Repeat("a:\r\n", 7000),
			"one long field":                    "A: " + strings.Repeat("x", 30<<10) + "\r\n",
			"more than the lane takes":          strings.Repeat("a:\r\n", 14000),
			"many fields, and not for the lane": "Pragma: x\r\n" + strings.Repeat("a:\r\n", 7000),
		} {
			clients := make([]*rawClient, connections)
			for i := range clients {
				clients[i] = f.connect(t, "")
				clients[i].ask("PUT / HTTP/1.1\r\nHost: h\r\nContent-Length: 100000\r\n\r\n" + strings.Repeat("x", 100000))
				clients[i].ask(askForHit)
			}
			before := liveHeap()
			for _, client := range clients {
				client.ask("GET /hit HTTP/1.1\r\nHost: h\r\n" + fields + "\r\n")
			}
			rig.Eventually(t, "the memory of "+name+" to be freed", func() bool { return liveHeap()-before < connections*allowance })
			for _, client := range clients {
				client.ask(askForHit)
			}
		}
	})
}

func TestLongRequestLineClosesTheConnection(t *testing.T) {
	response, _, err := startFront(t, "no lane", config.Settings{}).connect(t, "").try("GET /" + strings.Repeat("x", longRequestLine) + " HTTP/1.1\r\nHost: h\r\n\r\n")
	if succeed(t, err); !response.Close {
		t.Error("the connection stays open, and with it the request line")
	}
}

func TestTLSServesBothVersionsAndTellsAPlainClient(t *testing.T) {
	f := startFront(t, "tls", config.Settings{})
	for version, http2 := range map[int]bool{1: false, 2: true} {
		transport := &http.Transport{TLSClientConfig: f.trust.Clone(), ForceAttemptHTTP2: http2}
		response, err := (&http.Client{Transport: transport}).Get("https://" + f.address.String() + "/hit")
		succeed(t, err)
		_, _ = io.Copy(io.Discard, response.Body)
		if succeed(t, response.Body.Close()); response.ProtoMajor != version {
			t.Errorf("got %s", response.Proto)
		}
		// The scheme is part of the key, so a copy is found only if the request was known to have come over TLS.
		if found, err := f.cache.Inspect(t.Context(), "https://"+f.address.String()+"/hit"); err != nil || len(found.Variants) != 1 || len(found.Elsewhere) != 0 {
			t.Errorf("after HTTP/%d: %+v, %v", version, found, err)
		}
	}
	f.trust = nil
	if _, body, _ := f.connect(t, "").try(askForHit); !strings.Contains(body, "HTTPS server") {
		t.Errorf("a plain client got %q", body)
	}
}
