package server

import (
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"testing"

	"github.com/herdgate/herdgate/internal/config"
	"github.com/herdgate/herdgate/test/rig"
)

// The addresses here are only ever written into a header.
func TestVersion1MayMixAddressFamilies(t *testing.T) {
	t.Parallel()
	f := startFront(t, "lane", behindProxy)
	for header, want := range map[string]string{
		"PROXY TCP4 192.0.2.7 2001:db8::1 5000 80\r\n":        "192.0.2.7",
		"PROXY TCP6 2001:db8::7 192.0.2.1 5000 80\r\n":        "2001:db8::7",
		"PROXY TCP6 ::ffff:192.0.2.7 2001:db8::1 5000 80\r\n": "192.0.2.7",
	} {
		if got := f.connect(t, header).ask(askForAddress); got != want {
			t.Errorf("after %q the origin was told %q", header, got)
		}
	}
}

func TestARequiredHeaderIsRequiredOfTrustedPeersOnly(t *testing.T) {
	t.Parallel()
	s := behindProxy
	s.ProxyProtocolMode = "require"
	inEachMode(t, s, func(t *testing.T, f *testFront) {
		if response, _, err := f.connect(t, "").try(askForAddress); err == nil {
			t.Errorf("without a header: %s", response.Status)
		}
		f.connect(t, version1Header).ask(askForAddress)
		f.connect(t, healthCheckHeader).ask(askForAddress)
		f.setTrustedProxies(nil)
		f.connect(t, "").ask(askForAddress)
	})
}

// healthCheckHeader is version 2 with the command LOCAL.
const healthCheckHeader = "\r\n\r\n\x00\r\nQUIT\n\x20\x00\x00\x00"

// listenerWithPeer makes every connection seem to come from one address.
type listenerWithPeer struct {
	net.Listener
	peer net.Addr
}

type connWithPeer struct {
	*net.TCPConn
	peer net.Addr
}

func (c connWithPeer) RemoteAddr() net.Addr { return c.peer }

func (l listenerWithPeer) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return connWithPeer{conn.(*net.TCPConn), l.peer}, nil
}

func TestTheAdminPortReadsAHeaderButNoHeaderMakesAClientLocal(t *testing.T) {
	t.Parallel()
	const fromLoopback = "PROXY TCP4 127.0.0.1 127.0.0.1 5000 80\r\n"
	for _, test := range []struct{ proxy, header, want string }{
		{"192.0.2.1", healthCheckHeader, "192.0.2.1"},
		{"192.0.2.1", "", "192.0.2.1"},
		{"192.0.2.1", fromLoopback, "192.0.2.1"},
		{"127.0.0.1", fromLoopback, "127.0.0.1"},
		{"127.0.0.1", version1Header, "192.0.2.7"},
	} {
		f := startFront(t, "lane", config.Settings{ProxyProtocol: true, ProxyProtocolMode: "require", TrustedProxies: []netip.Prefix{netip.MustParsePrefix(test.proxy + "/32")}})
		socket, err := listen("ADMIN_LISTEN", "127.0.0.1:0")
		succeed(t, err)
		server := newHTTPServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			peer, _, _ := net.SplitHostPort(r.RemoteAddr)
			_, _ = io.WriteString(w, peer)
		}), slog.New(slog.DiscardHandler))
		t.Cleanup(func() { _ = server.Close() })
		go func() {
			_ = f.serveAdmin(server, listenerWithPeer{socket, &net.TCPAddr{IP: net.ParseIP(test.proxy)}}, true)
		}()
		if got := (&testFront{address: socket.Addr()}).connect(t, test.header).ask(askForAddress); got != test.want {
			t.Errorf("%q: the peer is %s", test, got)
		}
	}
}

func TestHAProxyReportsTheSchemeOfItsClient(t *testing.T) {
	t.Parallel()
	haproxy := rig.Need(t, "haproxy")
	pair, trust := writeKeyPair(t)
	for _, mode := range []string{"lane", "no lane"} {
		f := startFront(t, mode, behindProxy)
		secure, err := rig.FreeAddress()
		succeed(t, err)
		plain, err := rig.FreeAddress()
		succeed(t, err)
		file := filepath.Join(t.TempDir(), "haproxy.cfg")
		succeed(t, os.WriteFile(file, fmt.Appendf(nil,
			"global\n maxconn 20\nlisten front\n mode tcp\n bind %s ssl crt %s\n bind %s\n timeout connect 10s\n timeout client 1m\n timeout server 1m\n server cache %s send-proxy-v2-ssl\n",
			secure, pair, plain, f.address), 0o600))
		process, err := rig.Start(haproxy, []string{"-db", "-f", file}, nil)
		succeed(t, err)
		rig.Own(t, process)
		client := http.Client{Transport: &http.Transport{TLSClientConfig: trust}}
		// Both have one Host, so the later requests are hits that must not get the other scheme's entry.
		for range 3 {
			for scheme, address := range map[string]string{"https": secure, "http": plain} {
				request, _ := http.NewRequest(http.MethodGet, scheme+"://"+address+"/hit", nil)
				request.Host = "example.com"
				var response *http.Response
				succeed(t, process.Await(func() (err error) {
					response, err = client.Do(request)
					return err
				}))
				_, _ = io.Copy(io.Discard, response.Body)
				succeed(t, response.Body.Close())
				if got := response.Header.Get("X-Scheme"); got != scheme {
					t.Errorf("%s: an %s client got the page for %q (%s)", mode, scheme, got, response.Header.Get("Cache-Status"))
				}
			}
		}
	}
}
