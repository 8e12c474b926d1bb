package purgelog

import (
	"testing"
	"time"
)

func TestReadsPurgeRecordsOfVersion1(t *testing.T) {
	kind, c := Decode("00000000000000a1 prefix 5000000000 ff shop.example/a b", time.Second)
	if kind != "prefix" || c != (Purge{Selector: ByPrefix, Value: "shop.example/a b", SoftAt: 4e9, Spare: 0xff}) {
		t.Errorf("read %s %+v", kind, c)
	}
	for _, record := range []string{"00000000000000a1 regexp 0 0 .*", "junk"} {
		if kind, _ := Decode(record, 0); kind != KindDoubt {
			t.Errorf("%q is read as %s, which would lose a purge", record, kind)
		}
	}
}

func FuzzDecode(f *testing.F) {
	f.Add([]byte("00000000000000a1 tag 0 0 a b"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if kind, c := Decode(string(data), 0); kind != KindDoubt && kind != KindCarry {
			if _, again := Decode(c.Encode(0), 0); again != c {
				t.Fatalf("%+v became %+v", c, again)
			}
			New(1).Apply(c, true)
		}
	})
}
