package esi

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"io"
	"math"
	"sync"

	"github.com/klauspost/compress/flate"
)

// A gzipped page is one gzip member (RFC 1952), because browsers do not all read a second one. Each run is deflate
// blocks of its own that end on a whole byte and refer to nothing before them, so runs can be joined in any order.
// A run that was not compressed goes out in stored blocks (RFC 1951 §3.2.4).
const (
	gzipHeader = "\x1f\x8b\x08\x00\x00\x00\x00\x00\x00\xff"
	// lastBlock is an empty final block. The checksum and the length follow it.
	lastBlock   = "\x03\x00"
	gzipFraming = len(gzipHeader) + len(lastBlock) + 8

	largestStoredBlock = math.MaxUint16
	storedBlockHeader  = 5
	gzipLevel          = 6
)

var deflaters = sync.Pool{New: func() any {
	writer, _ := flate.NewWriter(nil, gzipLevel) // the level is valid
	return writer
}}

// Compressed returns t with each run compressed on its own.
func (t *Template) Compressed() *Template {
	writer, _ := deflaters.Get().(*flate.Writer)
	runs := make([]run, len(t.runs))
	for i, r := range t.runs {
		if len(r.text) > 0 {
			var deflated bytes.Buffer
			writer.Reset(&deflated)
			_, _ = writer.Write(r.text) // writing to a Buffer cannot fail
			_ = writer.Flush()
			r.deflated, r.checksum = deflated.Bytes(), checksumOf(r.text)
		}
		runs[i] = r
	}
	writer.Reset(io.Discard) // or the pool would keep the last result alive
	deflaters.Put(writer)
	return &Template{runs: runs}
}

// gzippedSize is what the run adds to a gzipped page.
func (r *run) gzippedSize() int {
	if len(r.deflated) > 0 {
		return len(r.deflated)
	}
	blocks := (len(r.text) + largestStoredBlock - 1) / largestStoredBlock
	return len(r.text) + blocks*storedBlockHeader
}

func appendStoredBlockHeader(dst []byte, length int) []byte {
	dst = binary.LittleEndian.AppendUint16(append(dst, 0), uint16(length))
	return binary.LittleEndian.AppendUint16(dst, ^uint16(length))
}

func appendGzipEnd(dst []byte, crc, length uint32) []byte {
	dst = binary.LittleEndian.AppendUint32(append(dst, lastBlock...), crc)
	return binary.LittleEndian.AppendUint32(dst, length)
}

// checksum lets a page's CRC-32 take in a run without reading its text. A CRC is the remainder of a polynomial,
// and appending n bytes multiplies what came before by x^(8n). shift is the remainder of that factor.
type checksum struct{ crc, shift uint32 }

func checksumOf(text []byte) checksum {
	// The highest bit stands for x^0.
	shift, power := uint32(1<<31), uint32(1<<(31-8))
	for n := len(text); n > 0; n >>= 1 {
		if n&1 != 0 {
			shift = multiply(shift, power)
		}
		power = multiply(power, power)
	}
	return checksum{crc: crc32.ChecksumIEEE(text), shift: shift}
}

// after returns the CRC of the bytes whose CRC is earlier, followed by the run.
func (c checksum) after(earlier uint32) uint32 { return multiply(earlier, c.shift) ^ c.crc }

// multiply is the product of two polynomials, modulo that of CRC-32.
func multiply(a, b uint32) (product uint32) {
	for ; a != 0; a <<= 1 {
		product ^= b & -(a >> 31)
		b = b>>1 ^ crc32.IEEE&-(b&1)
	}
	return product
}
