package idle

import (
	"net"
	"sync/atomic"
	"time"
)

// Gate returns a listener that accepts only while the table has room. Meanwhile new clients wait in the socket's backlog.
func (t *Table) Gate(inner net.Listener) net.Listener { return &gate{Listener: inner, table: t} }

type gate struct {
	net.Listener
	table  *Table
	closed atomic.Bool
}

func (g *gate) Accept() (net.Conn, error) {
	for !g.closed.Load() && !g.table.MakeRoom() {
		time.Sleep(retryPause)
	}
	return g.Listener.Accept()
}

func (g *gate) Close() error {
	defer g.closed.Store(true)
	return g.Listener.Close()
}
