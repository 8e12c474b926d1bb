package server

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/herdgate/herdgate/internal/front/cork"
	"github.com/herdgate/herdgate/internal/front/handover"
)

// listen opens the address that a setting names: host:port or unix:/path.
func listen(setting, address string) (listener net.Listener, err error) {
	if path, isSocket := strings.CutPrefix(address, "unix:"); isSocket {
		listener, err = listenUnix(path)
	} else {
		listener, err = tcpListenConfig.Listen(context.Background(), "tcp", address)
	}
	if err != nil {
		return nil, fmt.Errorf("HERDGATE_%s: %w", setting, err)
	}
	return listener, nil
}

// listenUnix makes a socket that every user may connect to, so its directory
// decides who can. Closing the listener removes the file.
func listenUnix(path string) (net.Listener, error) {
	if longest := len(syscall.RawSockaddrUnix{}.Path) - 1; len(path) > longest {
		return nil, fmt.Errorf("%s is longer than the %d bytes that a socket's path may have", path, longest)
	}
	if err := removeStaleSocket(path); err != nil {
		return nil, err
	}
	listener, err := net.Listen("unix", path)
	if err != nil {
		return nil, err
	}
	if err := os.Chmod(path, 0o666); err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	return listener, nil
}

// removeStaleSocket removes the socket of a process that was killed, and nothing else.
func removeStaleSocket(path string) error {
	switch info, err := os.Lstat(path); {
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return err
	case info.Mode().Type() != fs.ModeSocket:
		return fmt.Errorf("%s exists and is not a socket", path)
	}
	switch conn, err := net.DialTimeout("unix", path, time.Second); {
	case err == nil:
		_ = conn.Close()
		return fmt.Errorf("another process listens on %s", path)
	case !errors.Is(err, syscall.ECONNREFUSED):
		return fmt.Errorf("cannot tell whether another process listens on %s: %w", path, err)
	}
	return os.Remove(path)
}

// preparingListener runs a step that reads from the peer on each new connection.
type preparingListener struct {
	*handover.Listener
	prepare func(net.Conn) (net.Conn, error)

	mutex sync.Mutex
	// pending has the connections that are being prepared.
	pending map[net.Conn]struct{}
}

// prepareEach gives prepare headerTimeout for each connection, and closes those for which it fails.
func prepareEach(inner net.Listener, prepare func(net.Conn) (net.Conn, error)) net.Listener {
	l := &preparingListener{prepare: prepare, pending: map[net.Conn]struct{}{}}
	l.Listener = handover.New(inner, l.prepareOne)
	return l
}

func (l *preparingListener) prepareOne(conn net.Conn) {
	if !l.setPending(conn, true) {
		_ = conn.Close()
		return
	}
	_ = conn.SetDeadline(time.Now().Add(headerTimeout)) // a broken connection fails its first read
	prepared, err := l.prepare(conn)
	_ = conn.SetDeadline(time.Time{})
	if !l.setPending(conn, false) || err != nil || !l.Hand(prepared) {
		_ = conn.Close()
	}
}

func (l *preparingListener) setPending(conn net.Conn, pending bool) (open bool) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	open = !l.Closed()
	if pending && open {
		l.pending[conn] = struct{}{}
	} else {
		delete(l.pending, conn)
	}
	return open
}

func (l *preparingListener) Close() error {
	err := l.Listener.Close()
	l.mutex.Lock()
	defer l.mutex.Unlock()
	for conn := range l.pending {
		_ = conn.Close()
	}
	return err
}

// handshake leaves an error in the connection, where net/http finds it to answer and log.
func handshake(conn net.Conn, config *tls.Config) net.Conn {
	secure := tls.Server(&cork.Conn{Conn: conn}, config)
	_ = secure.Handshake()
	return secure
}
