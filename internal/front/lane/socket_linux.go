package lane

import (
	"io"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// socket makes a hit two system calls, a read and a write. net.Conn takes a
// third: it reads again after each response, only to learn that nothing is there.
type socket struct {
	conn *conn
	raw  syscall.RawConn
	step func(fd uintptr) bool // made once, to allocate nothing later

	// These belong to one call of pump.
	fd           uintptr
	stay, handed bool
	err          error

	vector  [2]unix.Iovec
	message unix.Msghdr
}

func (s *socket) open(c *conn) (err error) {
	s.conn, s.step = c, s.ready
	s.raw, err = c.raw.SyscallConn()
	return err
}

func (s *socket) pump(stay bool) (handed bool, err error) {
	s.stay, s.handed, s.err = stay, false, nil
	if err := s.raw.Read(s.step); err != nil {
		return false, err
	}
	return s.handed, s.err
}

// ready runs whenever the socket may be readable, and returns false to wait for that.
//
// A read that leaves room has emptied the socket, and within one RawConn.Read
// the poller loses no later event, so waiting without another read is safe. An
// end of stream that came with the last bytes is seen at the next tick.
func (s *socket) ready(fd uintptr) (done bool) {
	c := s.conn
	s.fd = fd
	for emptied := false; ; {
		s.handed, s.err = c.answerBuffered()
		if s.handed || s.err != nil {
			return true
		}
		if emptied {
			return !s.stay
		}
		room := c.buffer[c.end:]
		// The socket does not block, so the scheduler need not be told of the call.
		n, _, errno := unix.RawSyscall6(unix.SYS_RECVFROM, fd, uintptr(unsafe.Pointer(&room[0])), uintptr(len(room)), 0, 0, 0)
		switch {
		case errno == unix.EAGAIN:
			return false
		case errno == unix.EINTR:
			continue
		case errno != 0:
			s.err = errno
			return true
		case n == 0:
			s.err = io.EOF
			return true
		}
		c.end += int(n)
		emptied = int(n) < len(room) && c.requests > 0 // a client that sends one request may well close behind it
	}
}

// largestJoined is the most that the kernel sends as one segment. Past it, the
// head goes ahead of the body: under BBR, one write of both leaves its end to
// the pacing timer, which costs several times what a second system call does.
const largestJoined = 64 << 10

// send writes head and body. What a full socket does not take goes the ordinary way.
func (s *socket) send(head, body []byte) (sent int, err error) {
	if len(head)+len(body) <= largestJoined {
		sent = s.sendOnce(head, body)
	} else if sent = s.sendOnce(head, nil); sent == len(head) {
		sent += s.sendOnce(nil, body)
	}
	return s.conn.sendRest(head, body, sent)
}

// sendOnce returns how much one call took. An error is left for the ordinary write to meet again.
func (s *socket) sendOnce(head, body []byte) int {
	s.vector[0].Base, s.vector[1].Base = unsafe.SliceData(head), unsafe.SliceData(body)
	s.vector[0].SetLen(len(head))
	s.vector[1].SetLen(len(body))
	s.message.Iov = &s.vector[0]
	s.message.SetIovlen(len(s.vector))
	n, _, errno := unix.RawSyscall(unix.SYS_SENDMSG, s.fd, uintptr(unsafe.Pointer(&s.message)), unix.MSG_NOSIGNAL)
	s.vector[0].Base, s.vector[1].Base = nil, nil // or an idle connection would keep them in memory
	if errno != 0 {
		return 0
	}
	return int(n)
}

// peerClosed reports whether the client has closed its side. It may run beside pump.
func (c *conn) peerClosed() (closed bool) {
	raw, err := c.raw.SyscallConn()
	if err != nil {
		return false
	}
	err = raw.Control(func(fd uintptr) {
		ready, _ := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLRDHUP}}, 0)
		closed = ready > 0
	})
	return closed || err != nil
}
