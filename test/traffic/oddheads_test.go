package traffic

import (
	"net/http"
	"testing"
)

func answeringRaw(text string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		conn, _, _ := http.NewResponseController(w).Hijack()
		put(conn, text)
		_ = conn.Close()
	}
}

func TestAPrivateResponseWithASpaceBeforeTheColonIsNotShared(t *testing.T) {
	t.Parallel()
	s := sharedSite(t, plain, answeringRaw("HTTP/1.1 200 OK\r\nCache-Control: max-age=600\r\nCache-Control : private\r\nConnection: close\r\nContent-Length: 2\r\n\r\nhi"))
	s.get("/").want(200, "hi")
	s.get("/").want(200, "hi")
	s.wantCalls(2)
}

func TestAChunkedHTTP10ResponseIsRefused(t *testing.T) {
	t.Parallel()
	s := sharedSite(t, plain, answeringRaw("HTTP/1.0 200 OK\r\nCache-Control: max-age=600\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nhi\r\n0\r\n\r\n"))
	s.get("/").wantOwnError(502, "origin")
	s.send(s.request("POST", "/", nil)).wantOwnError(502, "origin")
}
