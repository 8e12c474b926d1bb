// Package rig starts real processes on loopback for the tests, the lab and the
// benchmark: Redis in its three shapes, the origin stub and the proxy.
//
// Plain functions return errors. Those that take a testing.TB fail the test
// instead and clean up after it. The package imports nothing else of this
// module, so any package's tests can use it.
package rig

import (
	"fmt"
	"math/rand/v2"
	"net"
	"strconv"
	"sync"
)

// Ports come from below the range that kernels hand to outgoing connections
// and to listeners on port 0, so neither can take one while its server is down.
const (
	lowestPort = 12000
	portCount  = 20000
)

// claims keeps the sockets that reserve ports from the garbage collector.
var claims struct {
	sync.Mutex
	sockets []net.PacketConn
}

// FreeAddress returns "127.0.0.1:port" for a TCP port that nothing listens on.
// While this process lives, no other call returns it, here or in another
// process: the UDP port of the same number is held as a lock.
func FreeAddress() (string, error) {
	var lastErr error
	for range 200 {
		address := net.JoinHostPort("127.0.0.1", strconv.Itoa(lowestPort+rand.IntN(portCount)))
		lastErr = claim(address)
		if lastErr == nil {
			return address, nil
		}
	}
	return "", fmt.Errorf("find a free port: %w", lastErr)
}

func claim(address string) error {
	socket, err := net.ListenPacket("udp", address)
	if err != nil {
		return err
	}
	listener, err := net.Listen("tcp", address)
	if err == nil {
		err = listener.Close()
	}
	if err != nil {
		_ = socket.Close()
		return err
	}
	claims.Lock()
	defer claims.Unlock()
	claims.sockets = append(claims.sockets, socket)
	return nil
}

// portOf returns the port of an address from FreeAddress.
func portOf(address string) string {
	_, port, _ := net.SplitHostPort(address)
	return port
}
