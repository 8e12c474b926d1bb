// Package handover lets a listener read from each new connection before a server gets it.
package handover

import (
	"net"
	"sync"
)

// Listener gives each new connection to a function, on a goroutine of its own,
// so a silent peer holds up no other. Accept returns the connections that are passed to Hand.
type Listener struct {
	net.Listener
	take  func(net.Conn)
	start sync.Once
	// handed brings Accept the connections, and the errors of the inner listener.
	handed    chan accepted
	closed    chan struct{}
	closeOnce sync.Once
}

type accepted struct {
	conn net.Conn
	err  error
}

// New returns a Listener for the connections of inner. take must close each connection that Hand does not accept.
func New(inner net.Listener, take func(net.Conn)) *Listener {
	return &Listener{Listener: inner, take: take, handed: make(chan accepted), closed: make(chan struct{})}
}

// Accept returns the next connection that is passed to Hand.
func (l *Listener) Accept() (net.Conn, error) {
	l.start.Do(func() { go l.acceptAll() })
	select {
	case next := <-l.handed:
		return next.conn, next.err
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

func (l *Listener) acceptAll() {
	for {
		conn, err := l.Listener.Accept()
		if err == nil {
			go l.take(conn)
		} else if !l.send(accepted{err: err}) { // this waits for Accept, whose caller backs off after an error
			return
		}
	}
}

// Hand waits until Accept has returned conn. It reports false if the listener closes first.
func (l *Listener) Hand(conn net.Conn) (taken bool) { return l.send(accepted{conn: conn}) }

func (l *Listener) send(next accepted) (taken bool) {
	select {
	case l.handed <- next:
		return true
	case <-l.closed:
		return false
	}
}

// Closed reports whether Close has been called.
func (l *Listener) Closed() bool {
	select {
	case <-l.closed:
		return true
	default:
		return false
	}
}

// Close stops accepting. It leaves open the connections that have not been handed over.
func (l *Listener) Close() error {
	l.closeOnce.Do(func() { close(l.closed) })
	return l.Listener.Close()
}
