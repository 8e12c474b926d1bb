//go:build !linux

package lane

import "os"

// fileSender returns nil, so a body in a file is read and written like any other.
func (*conn) fileSender() func(file *os.File, start, size int64) int64 { return nil }
