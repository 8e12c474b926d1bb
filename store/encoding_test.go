package store

import (
	"bytes"
	"os"
	"reflect"
	"testing"
	"time"
)

// sample is what testdata/entry-v1.bin holds. Every later release must read that file to this.
var sample = Response{
	Key: "https://shop.example/product/1?size=m", Vary: "Accept-Encoding", Variant: "br, gzip",
	Header: "Cache-Control: max-age=60\r\nEtag: \"v1\"\r\nContent-Length: 5\r\n", Tags: "category-1\nproduct-1",
	Body:    []byte("\x00body"),
	Fetched: 1_790_000_000e9, Born: 1_789_999_999e9, Expires: 1_790_000_059e9, RefreshAt: 1_790_000_055e9,
	NoRefreshBefore: 1_790_000_030e9, Discard: 1_790_003_959e9,
	Delta: 120 * time.Millisecond, StaleWhileRevalidate: 30 * time.Second, StaleIfError: 300 * time.Second, StaleIfUnreachable: 10 * time.Second,
	Flags: 0x0302, Status: 200,
}

func fixture(t testing.TB) []byte {
	data, err := os.ReadFile("testdata/entry-v1.bin")
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func TestReadsFormatVersion1(t *testing.T) {
	entry, err := decode(string(fixture(t)), 0)
	if err != nil {
		t.Fatal(err)
	}
	if !reflect.DeepEqual(entry.Response, sample) || entry.id != 0xabc1 || entry.stamp != (Stamp{epoch: 7, sequence: 42}) {
		t.Errorf("read %+v", entry)
	}
}

func TestTimesCrossBetweenClocks(t *testing.T) {
	// The writer's clock is 5 s behind the fleet's, the reader's 2 s ahead.
	entry, err := decode(string(encode(NewEntry(sample, Stamp{}), 5*time.Second)), -2*time.Second)
	if err != nil || entry.Expires != sample.Expires.Add(7*time.Second) {
		t.Errorf("got %+v, %v", entry, err)
	}
}

func TestDamagedEntriesAreUnreadable(t *testing.T) {
	data := fixture(t)
	damaged := [][]byte{append(bytes.Clone(data), 0), bytes.Replace(data, []byte("HG\x01"), []byte("HG\x02"), 1), bytes.Replace(data, []byte("max-age"), []byte("max\nage"), 1)}
	for length := range data {
		damaged = append(damaged, data[:length])
	}
	for _, data := range damaged {
		if _, err := decode(string(data), 0); err == nil {
			t.Errorf("read %q", data)
		}
	}
}

func FuzzDecode(f *testing.F) {
	f.Add(fixture(f))
	f.Fuzz(func(t *testing.T, data []byte) {
		if entry, err := decode(string(data), time.Second); err == nil && !bytes.Equal(encode(entry, time.Second), data) {
			t.Fatal("an entry does not encode back to its bytes")
		}
	})
}
