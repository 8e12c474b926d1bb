package object

import (
	"hash/crc32"
	"io"
	"os"
)

// File is a file that bodies lie in. Its owner may close it while nobody has acquired it.
type File interface {
	// Acquire keeps the file open until Release. It reports false if the file is closed already.
	Acquire() (*os.File, bool)
	Release()
}

// extent is where the bytes of a Stream lie, if they are in a file.
type extent struct {
	owner File
	start int64
}

// InFile makes a Body of size bytes at start in a file. No Budget counts it: each reader has one chunk at a time.
func InFile(file File, start, size int64) Body {
	return Body{stream: &Stream{extent: &extent{file, start}, size: size, err: io.EOF}}
}

// IsInFile reports whether InFile made the body.
func (b Body) IsInFile() bool { return b.stream != nil && b.stream.extent != nil }

func (s *Stream) openFile() (Reader, bool) {
	file, open := s.extent.owner.Acquire()
	if !open {
		return Reader{}, false
	}
	return Reader{stream: s, cursor: &cursor{file: file}}, true
}

// File returns the file of a body that is in one, and the offset of its first byte. It is open until Close.
func (r *Reader) File() (file *os.File, start int64) {
	if r.stream == nil || r.stream.extent == nil {
		return nil, 0
	}
	return r.cursor.file, r.stream.extent.start
}

// closeFile needs the stream's mutex.
func (r *Reader) closeFile() {
	if !r.cursor.closed {
		r.cursor.closed = true
		r.stream.extent.owner.Release()
	}
}

// nextFromFile returns ErrBehind if the file fails, so that the reader can resume from another copy.
func (r *Reader) nextFromFile() ([]byte, error) {
	c := r.cursor
	if c.offset >= r.stream.size {
		return nil, io.EOF
	}
	data := make([]byte, min(r.stream.size-c.offset, ChunkSize))
	if _, err := r.readFile(data, c.offset); err != nil {
		return nil, err
	}
	c.offset, c.checksum = c.offset+int64(len(data)), crc32.Update(c.checksum, castagnoli, data)
	return data, nil
}

func (r *Reader) readFile(into []byte, offset int64) (int, error) {
	s := r.stream
	wanted := into[:min(int64(len(into)), max(s.size-offset, 0))]
	switch n, err := r.cursor.file.ReadAt(wanted, s.extent.start+offset); {
	case err != nil:
		return n, ErrBehind
	case n < len(into):
		return n, io.EOF
	default:
		return n, nil
	}
}

func (s *Stream) appendFile(dst []byte) ([]byte, bool) {
	reader, open := s.openFile()
	if !open {
		return dst, false
	}
	defer reader.Close()
	dst = append(dst, make([]byte, s.size)...)
	_, err := reader.readFile(dst[int64(len(dst))-s.size:], 0)
	return dst, err == nil
}
