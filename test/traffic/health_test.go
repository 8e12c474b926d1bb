package traffic

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"testing"
	"time"

	"github.com/herdgate/herdgate/test/rig"
)

func (s *site) serverIsUp(address string) bool {
	up, err := s.proxy.Metric("herdgate_origin_server_up", "server", address)
	must(s.t, err)
	return up == 1
}

func TestAServerStaysLeftOutWhenAReloadAddsAnother(t *testing.T) {
	t.Parallel()
	sick := serverFor(t, func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusServiceUnavailable) })
	servers := fmt.Sprintf("cache: off\norigin: app\norigins:\n app:\n  servers:\n  - %s\n  - %s", sick, serverFor(t, serving("page")))
	s, sent := startWithFile(t, servers), 0
	rig.Eventually(t, "the server to be left out", func() bool {
		sent++
		s.get(fmt.Sprint("/", sent)).rest()
		return !s.serverIsUp(sick)
	})
	s.reload(servers + "\n  - " + serverFor(t, serving("page")))
	if s.serverIsUp(sick) {
		t.Error("after the reload it counts as up")
	}
}

func TestHealthTimeoutReachesTheChecks(t *testing.T) {
	t.Parallel()
	s := ownSite(t, plain, "", func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() },
		"--health-path", "/", "--health-interval", "10ms", "--health-timeout", "30ms")
	s.awaitLog("no answer within HEALTH_TIMEOUT (30ms)")
}

func TestConnectTimeoutEndsAHandshakeBeforeTheClientGivesUp(t *testing.T) {
	t.Parallel()
	mute, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { _ = mute.Close() })
	address := "https://" + mute.Addr().String()
	s := startWithFile(t, "origin-connect-timeout: 20ms\norigin: "+address)
	ctx, cancel := context.WithTimeout(t.Context(), 4*time.Second) // less than the default
	defer cancel()
	s.send(s.request("GET", "/", nil).WithContext(ctx)).wantStatus(http.StatusGatewayTimeout).rest()
	if s.serverIsUp(address) {
		t.Error("the server counts as up")
	}
}
