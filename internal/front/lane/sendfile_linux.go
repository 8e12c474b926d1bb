package lane

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

// fileSender returns PlainGet.SendFile.
func (c *conn) fileSender() func(file *os.File, start, size int64) int64 { return c.sendFile }

func (c *conn) sendFile(file *os.File, start, size int64) (sent int64) {
	source := int(file.Fd())
	untilFull := func(fd uintptr) (done bool) {
		for sent < size {
			offset := start + sent
			n, err := unix.Sendfile(int(fd), source, &offset, int(min(size-sent, 1<<30)))
			if n <= 0 {
				return !errors.Is(err, unix.EAGAIN)
			}
			sent += int64(n)
		}
		return true
	}
	for c.sendErr == nil {
		_ = c.socket.raw.Write(untilFull) // the ordinary write below meets any error again, or renews the deadline
		if sent == size {
			break
		}
		piece := make([]byte, min(size-sent, 32<<10))
		_, c.sendErr = file.ReadAt(piece, start+sent)
		if c.sendErr == nil {
			var n int
			n, c.sendErr = c.Write(piece)
			sent += int64(n)
		}
	}
	return sent
}
