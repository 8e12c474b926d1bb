package traffictest

import (
	"io"
	"net/http"
	"testing"

	"golang.org/x/net/websocket"
)

func TestWebSocketOnTheURLOfAStoredPage(t *testing.T) {
	onEveryRoute(t, func(t *testing.T, via route) {
		closed := newEvent()
		s := sharedSite(t, via, func(w http.ResponseWriter, r *http.Request) {
			if r.Header.Get("Upgrade") == "" {
				serving("page")(w, r)
				return
			}
			websocket.Handler(func(socket *websocket.Conn) {
				defer closed.fire()
				put(socket, "welcome")
				_, _ = io.Copy(socket, socket)
			}).ServeHTTP(w, r)
		})
		conn := s.dial()
		conn.write(s.head("GET", "/chat")).reply().want(200, "page")
		conn.write(s.head("GET", "/chat")).reply().want(200, "page").wantCacheStatus("hit")

		config, err := websocket.NewConfig("ws://"+s.host+"/chat", "http://"+s.host)
		must(t, err)
		socket, err := websocket.NewClient(config, conn.Conn)
		must(t, err)
		wantNext(t, socket, "welcome")
		for _, message := range []string{"x", s.head("GET", "/chat"), noise()[:40_000]} {
			put(socket, message)
			wantNext(t, socket, message)
		}
		must(t, conn.Close())
		closed.await(t, "the origin to see the client leave")
	})
}

// echoStream switches protocol, echoes, and says goodbye when the client has finished sending.
func echoStream(w http.ResponseWriter, r *http.Request) {
	conn, buffered, err := http.NewResponseController(w).Hijack()
	if err != nil {
		http.Error(w, err.Error(), http.StatusHTTPVersionNotSupported)
		return
	}
	defer func() { _ = conn.Close() }()
	put(conn, "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: "+r.Header.Get("Upgrade")+"\r\n\r\n")
	_, _ = io.Copy(conn, buffered.Reader)
	put(conn, "goodbye")
}

func TestUpgradeToAnotherProtocol(t *testing.T) {
	onEveryRoute(t, func(t *testing.T, via route) {
		s := sharedSite(t, via, echoStream)
		for _, method := range []string{"GET", "POST"} {
			conn := s.dial()
			conn.write(s.head(method, "/attach", "Connection: Upgrade", "Upgrade: tcp")).reply().wantStatus(101).wantField("Upgrade", "tcp")
			// After the switch this is data, however much it looks like a request.
			conn.write(s.head("GET", "/"))
			wantNext(t, conn.reader, s.head("GET", "/"))
			must(t, conn.Conn.(interface{ CloseWrite() error }).CloseWrite())
			wantNext(t, conn.reader, "goodbye")
		}
	})
}

func TestBytesSentWithAnUpgradeRequestArrive(t *testing.T) {
	onEveryRoute(t, func(t *testing.T, via route) {
		s := sharedSite(t, via, echoStream)
		conn := s.dial()
		conn.write(s.head("GET", "/attach", "Connection: Upgrade", "Upgrade: tcp") + "early ").reply().wantStatus(101)
		conn.write("late")
		wantNext(t, conn.reader, "early late")
		must(t, conn.Conn.(interface{ CloseWrite() error }).CloseWrite())
		wantNext(t, conn.reader, "goodbye")
	})
}

func TestRefusedUpgradeLeavesTheConnectionUsable(t *testing.T) {
	t.Parallel()
	s := sharedSite(t, plain, func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Upgrade") != "" {
			w.WriteHeader(http.StatusForbidden)
			return
		}
		serving("page")(w, r)
	})
	conn := s.dial()
	conn.write(s.head("GET", "/", "Connection: Upgrade", "Upgrade: websocket")).reply().want(403, "")
	conn.write(s.head("GET", "/")).reply().want(200, "page")

	// curl --http2 and Java offer h2c on every request.
	offer := s.head("GET", "/", "Connection: Upgrade, HTTP2-Settings", "Upgrade: h2c", "HTTP2-Settings: AAMAAABk")
	conn.write(offer).reply().want(200, "page").wantCacheStatus("hit")
}
