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
// Each gets a goroutine for that, so a silent peer holds up no other.
type preparingListener struct {
	net.Listener
	prepare func(net.Conn) (net.Conn, error)
	start   sync.Once
	ready   chan accepted
	closed  chan struct{}

	mutex sync.Mutex
	// pending has the connections that Accept has yet to return. It is nil after Close.
	pending map[net.Conn]struct{}
}

type accepted struct {
	conn net.Conn
	err  error
}

// prepareEach gives prepare headerTimeout for each connection, and closes those for which it fails.
func prepareEach(inner net.Listener, prepare func(net.Conn) (net.Conn, error)) net.Listener {
	return &preparingListener{
		Listener: inner, prepare: prepare,
		ready: make(chan accepted), closed: make(chan struct{}), pending: map[net.Conn]struct{}{},
	}
}

func (l *preparingListener) Accept() (net.Conn, error) {
	l.start.Do(func() { go l.acceptAll() })
	select {
	case next := <-l.ready:
		return next.conn, next.err
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

func (l *preparingListener) acceptAll() {
	for {
		conn, err := l.Listener.Accept()
		if err == nil {
			go l.prepareOne(conn)
		} else if !l.deliver(accepted{err: err}) { // this waits for Accept, whose caller backs off after an error
			return
		}
	}
}

func (l *preparingListener) prepareOne(conn net.Conn) {
	if !l.setPending(conn, true) {
		_ = conn.Close()
		return
	}
	_ = conn.SetDeadline(time.Now().Add(headerTimeout)) // a broken connection fails its first read
	prepared, err := l.prepare(conn)
	_ = conn.SetDeadline(time.Time{})
	if !l.setPending(conn, false) || err != nil || !l.deliver(accepted{conn: prepared}) {
		_ = conn.Close()
	}
}

func (l *preparingListener) setPending(conn net.Conn, pending bool) (open bool) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	if pending && l.pending != nil {
		l.pending[conn] = struct{}{}
	} else {
		delete(l.pending, conn)
	}
	return l.pending != nil
}

func (l *preparingListener) deliver(next accepted) (open bool) {
	select {
	case l.ready <- next:
		return true
	case <-l.closed:
		return false
	}
}

func (l *preparingListener) Close() error {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	if l.pending != nil {
		close(l.closed)
	}
	for conn := range l.pending {
		_ = conn.Close()
	}
	l.pending = nil
	return l.Listener.Close()
}

// handshake leaves an error in the connection, where net/http finds it to answer and log.
func handshake(conn net.Conn, config *tls.Config) net.Conn {
	secure := tls.Server(conn, config)
	_ = secure.Handshake()
	return secure
}
