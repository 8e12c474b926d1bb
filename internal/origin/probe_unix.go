//go:build unix

package origin

import (
	"errors"
	"net"
	"syscall"
)

const canProbe = true

// probe looks at an idle socket without waiting.
type probe struct {
	raw   syscall.RawConn
	read  func(fd uintptr) // made once, to allocate nothing later
	space [1]byte
	err   error
}

func (p *probe) open(socket net.Conn) (err error) {
	system, has := socket.(syscall.Conn)
	if !has {
		return errors.ErrUnsupported
	}
	p.read = func(fd uintptr) { _, p.err = syscall.Read(int(fd), p.space[:]) }
	p.raw, err = system.SyscallConn()
	return err
}

// silent reports whether the socket is open and has nothing to read. Otherwise it may have used up a byte.
func (p *probe) silent() bool {
	return p.raw.Control(p.read) == nil && errors.Is(p.err, syscall.EAGAIN)
}
