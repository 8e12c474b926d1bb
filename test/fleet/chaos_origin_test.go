package fleet

import (
	"net"
	"net/http"
	"testing"
	"time"

	"github.com/herdgate/herdgate/test/rig"
)

const healthPath = "/healthz"

// originServer is one of the servers of the fleet's origin. All have the same items.
type originServer struct {
	address string
	origin  *origin
	current *http.Server
	condition
}

func (n *nemesis) startOriginServers() {
	for range 3 {
		address, err := rig.FreeAddress()
		must(n.t, err)
		server := &originServer{address: address, origin: n.origin}
		server.start(n.t)
		n.t.Cleanup(server.kill)
		n.originServers = append(n.originServers, server)
	}
}

func (s *originServer) start(t testing.TB) {
	listener, err := net.Listen("tcp", s.address)
	must(t, err)
	routes := http.NewServeMux()
	routes.HandleFunc(healthPath, func(http.ResponseWriter, *http.Request) {})
	routes.Handle("/", personalize(s.origin))
	server := &http.Server{Handler: s.before(routes)}
	s.current = server
	go func() { _ = server.Serve(listener) }()
}

// kill closes the listener and every connection, with their requests unanswered.
func (s *originServer) kill() { _ = s.current.Close() }

func (n *nemesis) killOriginServer() {
	n.note("origin server killed")
	server := pick(n.random, n.originServers)
	end := n.traffic.begin(originServerDying, 0)
	server.kill()
	end()
	n.pause(4 * time.Second)
	server.start(n.t)
}
