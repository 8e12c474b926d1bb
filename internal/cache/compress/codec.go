package compress

import (
	"bytes"
	"errors"
	"io"
	"sync"

	"github.com/andybalholm/brotli"
	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"

	"github.com/herdgate/herdgate/internal/cache/policy"
)

const (
	// windowBits gives brotli and zstd a window of 1 MiB, which bounds an encoder's memory.
	windowBits = 20
	// largestZstdWindow is all that HTTP allows (RFC 9659 §3).
	largestZstdWindow = 8 << 20
	// brotliLevel is the first that models context. Higher levels take far longer to save a few per cent more.
	brotliLevel = 5
	gzipLevel   = 6
)

type encoder interface {
	io.WriteCloser
	Reset(io.Writer)
}

// encoders are pooled because each holds megabytes of tables. The options are constants, so they cause no error.
var encoders = [...]sync.Pool{
	policy.Brotli: {New: func() any {
		return brotli.NewWriterOptions(nil, brotli.WriterOptions{Quality: brotliLevel, LGWin: windowBits})
	}},
	policy.Zstd: {New: func() any {
		writer, _ := zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedBetterCompression), zstd.WithWindowSize(1<<windowBits), zstd.WithEncoderConcurrency(1))
		return writer
	}},
	policy.Gzip: {New: func() any {
		writer, _ := gzip.NewWriterLevel(nil, gzipLevel)
		return writer
	}},
}

// encode compresses plain in a coding other than Identity.
func encode(coding policy.Coding, plain io.Reader) ([]byte, error) {
	var coded bytes.Buffer
	writer, _ := encoders[coding].Get().(encoder)
	writer.Reset(&coded)
	_, err := io.Copy(writer, plain)
	err = errors.Join(err, writer.Close())
	if err != nil {
		return nil, err
	}
	writer.Reset(io.Discard) // or the pool would keep the result alive
	encoders[coding].Put(writer)
	return coded.Bytes(), nil
}
