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
	"strings"
	"testing"

	proxyproto "github.com/pires/go-proxyproto"

	"github.com/herdgate/herdgate/internal/config"
	"github.com/herdgate/herdgate/test/rig"
)

func TestSocketPeersCountAsLoopback(t *testing.T) {
	inEachMode(t, config.Settings{Listen: "unix"}, func(t *testing.T, f *testFront) {
		client := f.connect(t, "")
		client.ask(askForHit)
		client.ask(askForHit)
		if address := client.ask(askForAddress); address != "127.0.0.1" {
			t.Errorf("the origin was told %q", address)
		}
	})
}

func TestSocketIsOpenToAllUsersAndRemovedAtExit(t *testing.T) {
	f := startFront(t, "lane", config.Settings{Listen: "unix"})
	f.connect(t, "").ask(askForHit)
	info, err := os.Stat(f.address.String())
	if succeed(t, err); info.Mode().Perm() != 0o666 {
		t.Errorf("mode %s", info.Mode())
	}
	succeed(t, f.stop(t.Context()))
	if _, err := os.Stat(f.address.String()); !os.IsNotExist(err) {
		t.Errorf("after the stop: %v", err)
	}
}

func TestOnlyAStaleSocketIsReplaced(t *testing.T) {
	path := socketPath(t)
	first, err := listen("LISTEN", "unix:"+path)
	succeed(t, err)
	if _, err := listen("LISTEN", "unix:"+path); err == nil || !strings.Contains(err.Error(), "another process listens") {
		t.Fatalf("on a live socket: %v", err)
	}
	first.(*net.UnixListener).SetUnlinkOnClose(false)
	succeed(t, first.Close())
	second, err := listen("LISTEN", "unix:"+path)
	succeed(t, err)
	succeed(t, second.Close())
	succeed(t, os.WriteFile(path, []byte("data"), 0o600))
	if _, err := listen("LISTEN", "unix:"+path); err == nil || !strings.Contains(err.Error(), "is not a socket") {
		t.Errorf("on a file: %v", err)
	}
}

var behindProxy = config.Settings{ProxyProtocol: true, TrustedProxies: []netip.Prefix{netip.MustParsePrefix("127.0.0.1/32")}}

// The client's address is only ever written into a header.
const version1Header = "PROXY TCP4 192.0.2.7 192.0.2.1 5000 80\r\n"

func TestProxyHeaderNamesTheClient(t *testing.T) {
	version2 := proxyproto.HeaderProxyFromAddrs(2, &net.TCPAddr{IP: net.ParseIP("2001:db8::7"), Port: 5000}, &net.TCPAddr{IP: net.ParseIP("2001:db8::1"), Port: 80})
	succeed(t, version2.SetTLVs([]proxyproto.TLV{{Type: proxyproto.PP2_TYPE_NOOP, Value: make([]byte, 1000)}}))
	version2Header, err := version2.Format()
	succeed(t, err)
	for _, address := range []string{"", "unix"} {
		s := behindProxy
		s.Listen = address
		inEachMode(t, s, func(t *testing.T, f *testFront) {
			f.connect(t, "") // a silent peer holds up nobody
			for header, want := range map[string]string{
				version1Header: "192.0.2.7", string(version2Header): "2001:db8::7", "PROXY UNKNOWN\r\n": "127.0.0.1", "": "127.0.0.1",
			} {
				client := f.connect(t, header)
				client.ask(askForHit)
				if got := client.ask(askForAddress); got != want {
					t.Errorf("after %.40q the origin was told %q", header, got)
				}
			}
		})
	}
}

func TestProxyHeaderIsReadOnlyFromPeersTrustedNow(t *testing.T) {
	f := startFront(t, "lane", behindProxy)
	f.connect(t, version1Header).ask(askForAddress)
	f.setTrustedProxies(nil)
	if response, _, err := f.connect(t, version1Header).try(askForAddress); err != nil || response.StatusCode != http.StatusBadRequest {
		t.Errorf("got %v, %v", response, err)
	}
	f.connect(t, "").ask(askForAddress)
}

func TestBadProxyHeaderClosesTheConnection(t *testing.T) {
	f := startFront(t, "lane", behindProxy)
	if response, _, err := f.connect(t, "PROXY TCP4 nobody\r\n").try(askForAddress); err == nil {
		t.Errorf("got %s", response.Status)
	}
}

func TestProxyProtocolOnASocketNeedsLoopbackTrusted(t *testing.T) {
	socket, err := listen("LISTEN", "unix:"+socketPath(t))
	succeed(t, err)
	defer func() { _ = socket.Close() }()
	if _, err := newFront(config.Settings{ProxyProtocol: true}, socket, nil, slog.New(slog.DiscardHandler)); err == nil || !strings.Contains(err.Error(), "TRUSTED_PROXIES") {
		t.Errorf("got %v", err)
	}
}

// HAProxy listens on IPv4 and reaches herdgate on a socket. The client binds another loopback address, to be told apart.
func TestBehindHAProxy(t *testing.T) {
	haproxy := rig.Need(t, "haproxy")
	dialer := &net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IPv4(127, 0, 0, 2)}}
	s := behindProxy
	s.Listen = "unix"
	inEachMode(t, s, func(t *testing.T, f *testFront) {
		for _, option := range []string{"send-proxy", "send-proxy-v2 proxy-v2-options crc32c"} {
			address, err := rig.FreeAddress()
			succeed(t, err)
			file := filepath.Join(t.TempDir(), "haproxy.cfg")
			succeed(t, os.WriteFile(file, fmt.Appendf(nil,
				"global\n maxconn 20\nlisten front\n mode tcp\n bind %s\n timeout connect 10s\n timeout client 10s\n timeout server 10s\n server cache unix@%s check %s\n",
				address, f.address, option), 0o600))
			process, err := rig.Start(haproxy, []string{"-db", "-f", file}, nil)
			succeed(t, err)
			rig.Own(t, process)
			scheme := "http"
			if f.trust != nil {
				scheme = "https"
			}
			client := http.Client{Transport: &http.Transport{DialContext: dialer.DialContext, TLSClientConfig: f.trust, ForceAttemptHTTP2: true}}
			var response *http.Response
			succeed(t, process.Await(func() (err error) {
				response, err = client.Get(scheme + "://" + address + "/who")
				return err
			}))
			body, err := io.ReadAll(response.Body)
			if succeed(t, response.Body.Close()); string(body) != "127.0.0.2" {
				t.Errorf("%s: the origin was told %q, %v", option, body, err)
			}
		}
	})
}
