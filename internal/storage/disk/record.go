package disk

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"unsafe"
)

// A record is a head and then the body. The head is these big-endian fields, then key, Vary, variant and meta.
const (
	atState        = 0  // stateLive, or stateDead once the record is removed
	atHeadChecksum = 4  // of the rest of the head
	atBodyChecksum = 8  // of the body
	atBodySize     = 12 // 32 bits
	atID           = 16
	atTick         = 24
	atTextSizes    = 32 // four of 32 bits
	fixedSize      = 48

	stateLive = "LIVE"
	stateDead = "dead"

	// maxHeadSize bounds what a damaged length can make a reader allocate.
	maxHeadSize = 16 << 20
)

var (
	errDamaged = errors.New("a checksum or a length is wrong")
	errDead    = errors.New("the record has been removed")

	castagnoli = crc32.MakeTable(crc32.Castagnoli)
	bigEndian  = binary.BigEndian
)

// checksum is CRC-32C that starts from the salt, so that bytes from anywhere else do not pass for the tier's.
func checksum(salt uint64, data []byte) uint32 { return crc32.Update(uint32(salt), castagnoli, data) }

func (r *Record) texts() [4]*string { return [...]*string{&r.Key, &r.Vary, &r.Variant, &r.Meta} }

func (r *Record) headSize() int64 {
	return int64(fixedSize + len(r.Key) + len(r.Vary) + len(r.Variant) + len(r.Meta))
}

// putHead fills out, which is headSize long.
func (r *Record) putHead(out []byte, salt uint64, bodySize int64, bodyChecksum uint32) {
	copy(out[atState:], stateLive)
	bigEndian.PutUint32(out[atBodyChecksum:], bodyChecksum)
	bigEndian.PutUint32(out[atBodySize:], uint32(bodySize))
	bigEndian.PutUint64(out[atID:], r.ID)
	bigEndian.PutUint64(out[atTick:], r.Tick)
	rest := out[fixedSize:]
	for i, text := range r.texts() {
		bigEndian.PutUint32(out[atTextSizes+4*i:], uint32(len(*text)))
		rest = rest[copy(rest, *text):]
	}
	bigEndian.PutUint32(out[atHeadChecksum:], checksum(salt, out[atBodyChecksum:]))
}

// head is a record without its body.
type head struct {
	Record
	bodySize     int64
	bodyChecksum uint32
}

// headSizeOf reads the fixed part of a head, which is not yet verified.
func headSizeOf(fixed []byte) int64 {
	size := int64(fixedSize)
	for i := range 4 {
		size += int64(bigEndian.Uint32(fixed[atTextSizes+4*i:]))
	}
	return size
}

// parseHead reads the head at the start of data. Its texts point into data. With errDead, the head is valid too.
func parseHead(data []byte, salt uint64) (h head, err error) {
	if len(data) < fixedSize {
		return h, errDamaged
	}
	size := headSizeOf(data)
	if size > int64(len(data)) || checksum(salt, data[atBodyChecksum:size]) != bigEndian.Uint32(data[atHeadChecksum:]) {
		return h, errDamaged
	}
	h.ID, h.Tick = bigEndian.Uint64(data[atID:]), bigEndian.Uint64(data[atTick:])
	h.bodySize, h.bodyChecksum = int64(bigEndian.Uint32(data[atBodySize:])), bigEndian.Uint32(data[atBodyChecksum:])
	rest := unsafe.String(&data[0], size)[fixedSize:] // data is not written to again
	for i, text := range h.texts() {
		length := bigEndian.Uint32(data[atTextSizes+4*i:])
		*text, rest = rest[:length], rest[length:]
	}
	if string(data[atState:atHeadChecksum]) != stateLive {
		return h, errDead
	}
	return h, nil
}
