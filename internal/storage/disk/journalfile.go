package disk

import (
	"encoding/binary"
	"errors"
	"time"
)

// The journal is a header and then frames. A frame is a length and a checksum, of
// 32 bits each, and that many bytes from purgelog.Log.Save. The first has the whole state.
const (
	journalName    = "purges"
	newJournalName = "purges.new"
	// formatMark's last byte is the version of every file in the folder.
	formatMark = "HGDISK\x00\x01"
	frameHead  = 8
)

var (
	errOtherFormat = errors.New("the files are in another release's format")
	headerSize     = binary.Size(header{}) + 4
)

// header is followed by its checksum. It is rewritten in place, and lies within one sector.
type header struct {
	Mark     [len(formatMark)]byte
	Identity [32]byte
	Salt     uint64
	// Length is how much of the file was known to be durable. A file that is shorter has lost purges.
	Length int64
	// Offset is the disk's clock minus that of the soft purges in this file.
	Offset time.Duration
	At     moment
	// Stopped says that the process flushed everything and ended.
	Stopped bool
}

func (h header) encode() []byte {
	copy(h.Mark[:], formatMark)
	data, _ := binary.Append(nil, bigEndian, h) // every field has a fixed size
	return bigEndian.AppendUint32(data, checksum(0, data))
}

func appendFrame(out []byte, salt uint64, data []byte) []byte {
	out = bigEndian.AppendUint32(bigEndian.AppendUint32(out, uint32(len(data))), checksum(salt, data))
	return append(out, data...)
}

// parseJournal returns the frames' contents, joined. It leaves out a torn frame that was never acknowledged.
func parseJournal(data []byte) (h header, saved []byte, err error) {
	const version = len(formatMark) - 1
	switch {
	case len(data) > version && string(data[:version]) == formatMark[:version] && data[version] != formatMark[version]:
		return h, nil, errOtherFormat
	case len(data) < headerSize || checksum(0, data[:headerSize-4]) != bigEndian.Uint32(data[headerSize-4:]):
		return h, nil, errDamaged
	}
	if _, err := binary.Decode(data, bigEndian, &h); err != nil || string(h.Mark[:]) != formatMark {
		return h, nil, errDamaged
	}
	rest := data[headerSize:]
	for len(rest) >= frameHead {
		end := frameHead + int64(bigEndian.Uint32(rest))
		if end > int64(len(rest)) || checksum(h.Salt, rest[frameHead:end]) != bigEndian.Uint32(rest[4:]) {
			break
		}
		saved, rest = append(saved, rest[frameHead:end]...), rest[end:]
	}
	if int64(len(data)-len(rest)) < h.Length {
		return h, nil, errDamaged
	}
	return h, saved, nil
}
