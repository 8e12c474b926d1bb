package server

import (
	"errors"
	"net"
	"syscall"

	"golang.org/x/sys/unix"
)

// tcpListenConfig sets Go's default keep-alive once, on the listening socket. Linux copies it to each
// accepted connection, which saves four system calls for each.
var tcpListenConfig = net.ListenConfig{
	KeepAlive: -1,
	Control: func(_, _ string, socket syscall.RawConn) error {
		var setErr error
		err := socket.Control(func(fd uintptr) {
			setErr = errors.Join(
				unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_KEEPALIVE, 1),
				unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_KEEPIDLE, 15),
				unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_KEEPINTVL, 15),
				unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_KEEPCNT, 9),
			)
		})
		return errors.Join(err, setErr)
	},
}

// A Multipath TCP socket, which Go makes by default, costs more to accept from and need not pass options on.
func init() { tcpListenConfig.SetMultipathTCP(false) }
