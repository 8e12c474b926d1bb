package fleet

import (
	"net"
	"sync"
	"sync/atomic"
	"testing"
)

// direction is a set of the two ways through a relay.
type direction = uint32

const (
	toRedis direction = 1 << iota
	fromRedis
	bothWays = toRedis | fromRedis
)

// relay stands between one replica and Redis. While it is cut it discards
// bytes and closes nothing, as a broken network does.
type relay struct {
	url    string
	target atomic.Pointer[string]
	lost   atomic.Uint32 // the directions that are cut

	mutex       sync.Mutex
	connections []net.Conn
}

func newRelay(t testing.TB, target string) *relay {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	r := &relay{url: "redis://" + listener.Addr().String()}
	r.target.Store(&target)
	t.Cleanup(func() {
		_ = listener.Close()
		r.restore()
	})
	go func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			r.connect(near)
		}
	}()
	return r
}

func (r *relay) connect(near net.Conn) {
	far, err := net.Dial("tcp", *r.target.Load())
	if err != nil {
		_ = near.Close()
		return
	}
	r.mutex.Lock()
	defer r.mutex.Unlock()
	r.connections = append(r.connections, near, far)
	go r.carry(near, far, toRedis)
	go r.carry(far, near, fromRedis)
}

func (r *relay) carry(from, to net.Conn, way direction) {
	defer func() { _ = to.Close() }()
	buffer := make([]byte, 16<<10)
	for {
		length, err := from.Read(buffer)
		if err == nil && r.lost.Load()&way == 0 {
			_, err = to.Write(buffer[:length])
		}
		if err != nil {
			return
		}
	}
}

func (r *relay) cut() { r.drop(bothWays) }

func (r *relay) drop(ways direction) { r.lost.Store(ways) }

// move sends the replica to another server, as a failover does.
func (r *relay) move(target string) {
	r.target.Store(&target)
	r.restore()
}

// restore closes the connections, since they have lost bytes, and lets new ones through.
func (r *relay) restore() {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	for _, connection := range r.connections {
		_ = connection.Close()
	}
	r.connections = nil
	r.lost.Store(0)
}
