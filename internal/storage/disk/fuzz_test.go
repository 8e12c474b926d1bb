package disk

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"

	"github.com/herdgate/herdgate/internal/storage/purgelog"
)

// FuzzReaders gives each reader bytes as they are, and with their checksum made right, so that what lies behind it is reached.
func FuzzReaders(f *testing.F) {
	fixture, err := filepath.Glob(filepath.Join("..", "..", "..", "store", "testdata", "disk1", FolderName, "*"))
	if err != nil || len(fixture) == 0 {
		f.Fatalf("no fixture: %v", err)
	}
	for _, file := range fixture {
		data, err := os.ReadFile(file)
		succeed(f, err)
		f.Add(data[:min(len(data), 4096)])
		if _, saved, err := parseJournal(data); err == nil {
			f.Add(saved)
		}
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		data = bytes.Clone(data)
		if _, saved, err := parseJournal(data); err == nil && len(saved) > len(data) {
			t.Error("the frames hold more than the journal")
		}
		if log, err := purgelog.Load(100, data, 0); err == nil {
			log.Check(&purgelog.State{}, "http://h/a", "tag", 1)
			saved, _ := log.Save(true)
			if _, err := purgelog.Load(100, saved, 0); err != nil {
				t.Errorf("a log that loaded does not load again: %v", err)
			}
		}
		if len(data) >= fixedSize && headSizeOf(data) <= int64(len(data)) {
			bigEndian.PutUint32(data[atHeadChecksum:], checksum(1, data[atBodyChecksum:headSizeOf(data)]))
		}
		if h, err := parseHead(data, 1); err == nil {
			again := make([]byte, h.headSize())
			if h.putHead(again, 1, h.bodySize, h.bodyChecksum); !bytes.HasPrefix(data, again) {
				t.Error("a head is not written as it was read")
			}
		}
		index := append(bigEndian.AppendUint32(nil, 1), data...)
		if rows, _, valid := parseIndex(bigEndian.AppendUint32(index, checksum(1, index)), 1, 1); valid && len(rows) != len(data)/rowSize {
			t.Errorf("%d rows in %d bytes", len(rows), len(data))
		}
	})
}
