package disk

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strconv"
	"strings"
)

// An index file is the segment's number (32 bits) and checked tick (64), a row for each record, and a checksum.
// A row is the key's hash and the ID (64 bits each), then offset, length and the hashes of Vary and variant (32 each).
const (
	indexHeadSize = 12
	indexOverhead = indexHeadSize + 4
	rowSize       = 32
	// maxIndexSize is above the index of the largest segment, full of the smallest records.
	maxIndexSize = 256 << 20
	// maxSegmentFileSize is the range of an offset.
	maxSegmentFileSize = 4 << 30
)

type row struct {
	hash uint64
	slot
}

// load lists the segments that an earlier process left, or deletes them if their purge log is lost.
func (t *Tier) load() error {
	names, err := fs.ReadDir(t.folder.FS(), ".")
	if err != nil {
		return err
	}
	var numbers []uint32
	for _, entry := range names {
		digits, suffix, _ := strings.Cut(entry.Name(), ".")
		number, err := strconv.ParseUint(digits, 16, 32)
		ours := "."+suffix == segmentSuffix || "."+suffix == indexSuffix
		if err == nil && number > 0 && ours && entry.Name() == fileName(uint32(number), "."+suffix) && entry.Type().IsRegular() {
			numbers = append(numbers, uint32(number))
		}
	}
	for _, number := range slices.Compact(numbers) { // ReadDir has sorted them
		t.segments.newest.Store(number)
		if !t.journal.restored || !t.loadSegment(number) {
			t.deleteFiles(number)
		}
	}
	t.makeRoom(0)
	return nil
}

func (t *Tier) loadSegment(number uint32) bool {
	file, err := t.folder.OpenFile(fileName(number, segmentSuffix), os.O_RDWR, 0)
	if err != nil {
		if !errors.Is(err, fs.ErrNotExist) {
			t.health.note(errorRead, err)
		}
		return false
	}
	s := newSegment(number, file)
	info, err := file.Stat()
	if err == nil && info.Size() > maxSegmentFileSize {
		err = fmt.Errorf("%w: %s has %d bytes, and the limit is %d", errDamaged, info.Name(), info.Size(), int64(maxSegmentFileSize))
	}
	if err != nil {
		t.health.note(errorRead, err)
		s.Release()
		return false
	}
	limit := min(indexOverhead+info.Size()/fixedSize*rowSize, maxIndexSize)
	data, _ := t.folder.read(fileName(number, indexSuffix), limit) // without it, the segment is scanned
	rows, checked, indexed := parseIndex(data, t.salt, number)
	if !indexed {
		rows = t.scan(s, info.Size())
	}
	if len(rows) == 0 {
		s.Release()
		return false
	}
	s.checked.Store(checked)
	s.sealed.Store(true)
	t.segments.change(func(all map[uint32]*segment) { all[number] = s })
	hashes := make([]uint64, len(rows))
	for i, r := range rows {
		hashes[i] = r.hash
		// What it replaces was marked dead at the time. A variant that only makes room for it may not have been.
		t.markDead(slices.DeleteFunc(t.index.add(r.hash, r.slot, nil), func(old located) bool { return r.replaces(old.slot) }))
	}
	t.segments.grow(s, info.Size()+indexOverhead+int64(len(rows))*rowSize, hashes...)
	if !indexed {
		t.saveIndex(s)
	}
	return true
}

// scan reads the heads of a segment that has no index file, up to the first that is torn or damaged.
func (t *Tier) scan(s *segment, size int64) (rows []row) {
	var buffer []byte
	read := func(offset, length int64) bool {
		buffer = slices.Grow(buffer[:0], int(length))[:length]
		return s.readAt(buffer, offset) == nil
	}
	const usualHead = 1 << 10
	for offset := int64(0); offset+fixedSize <= size && read(offset, min(usualHead, size-offset)); {
		length := headSizeOf(buffer)
		if length > min(maxHeadSize, size-offset) || length > usualHead && !read(offset, length) {
			break
		}
		h, err := parseHead(buffer, t.salt)
		if errors.Is(err, errDamaged) || offset+length+h.bodySize > size {
			break
		}
		if err == nil {
			r := row{t.keyHash(h.Key), t.slotOf(&h.Record, h.bodySize)}
			r.place = place{s.number, uint32(offset)}
			rows = append(rows, r)
		}
		offset += length + h.bodySize
	}
	return rows
}

func parseIndex(data []byte, salt uint64, number uint32) (rows []row, checked uint64, valid bool) {
	end := len(data) - 4
	if len(data) < indexOverhead || (len(data)-indexOverhead)%rowSize != 0 ||
		checksum(salt, data[:end]) != bigEndian.Uint32(data[end:]) || bigEndian.Uint32(data) != number {
		return nil, 0, false
	}
	rows = make([]row, 0, len(data)/rowSize)
	for fields := range slices.Chunk(data[indexHeadSize:end], rowSize) {
		r := row{bigEndian.Uint64(fields) &^ (maxVariants - 1), slot{
			id: bigEndian.Uint64(fields[8:]), place: place{number, bigEndian.Uint32(fields[16:])},
			length: bigEndian.Uint32(fields[20:]), vary: bigEndian.Uint32(fields[24:]), variant: bigEndian.Uint32(fields[28:]),
		}}
		if r.length > 2*maxHeadSize {
			return nil, 0, false
		}
		rows = append(rows, r)
	}
	return rows, bigEndian.Uint64(data[4:]), true
}

// eachListed visits the records of s that are in the index, until visit reports false.
func (t *Tier) eachListed(s *segment, visit func(hash uint64, l located) bool) (finished bool) {
	var held []located
	for _, hash := range slices.Compact(slices.Sorted(slices.Values(s.keys()))) {
		held = t.locate(held[:0], hash)
		for _, l := range held {
			if l.segment == s.number && !visit(hash, l) {
				return false
			}
		}
	}
	return true
}

// saveIndex writes the file that spares the next start a scan of s. A torn one fails its checksum.
func (t *Tier) saveIndex(s *segment) {
	data := bigEndian.AppendUint64(bigEndian.AppendUint32(nil, s.number), s.checked.Load())
	t.eachListed(s, func(hash uint64, l located) bool {
		data = bigEndian.AppendUint64(bigEndian.AppendUint64(data, hash), l.id)
		for _, n := range [...]uint32{l.offset, l.length, l.vary, l.variant} {
			data = bigEndian.AppendUint32(data, n)
		}
		return true
	})
	if err := t.folder.WriteFile(fileName(s.number, indexSuffix), bigEndian.AppendUint32(data, checksum(t.salt, data)), 0o600); err != nil {
		t.health.note(errorWrite, err)
	}
	if s.deleted.Load() {
		t.deleteFiles(s.number)
	}
}
