package purgelog

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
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

func TestARecordHoldsNoSecretAndPurgesOnlyItsURL(t *testing.T) {
	for _, form := range []string{
		"a/p?token=%s", "/p?t=%s", "a/p;jsessionid=%s", "a/reset/MQ/%s/", "a/p%%3Ftoken=%s", "a/p?token=%s&" + strings.Repeat("x", 300),
	} {
		const secret, other = "S3cr3tS3cr3tS3cr3t", "0th3r0th3r0th3r0th"
		url, l := fmt.Sprintf(form, secret), New(10)
		entryOf := func(token string) *entry {
			return newEntry("http://a"+strings.TrimPrefix(fmt.Sprintf(form, token), "a"), "", Position{Tick: 1})
		}
		whole, _ := l.Save(true)
		record := Purge{Selector: ByURL, Value: url}.Encode(0)
		_, decoded := Decode(record, 0)
		l.Apply(decoded, true)
		changes, _ := l.Save(false)
		again, _ := l.Save(true)
		if strings.Contains(record+string(changes), secret) {
			t.Errorf("%.40s is logged as %.120q and saved as %.120q", url, record, changes)
		}
		for _, saved := range [][]byte{append(whole, changes...), again} {
			loaded, err := Load(10, saved, 0)
			if err != nil {
				t.Fatal(err)
			}
			if !loaded.check(entryOf(secret)).Purged || loaded.check(entryOf(other)).Purged {
				t.Errorf("%.40s is not purged exactly", url)
			}
		}
		// An earlier release finds only long URLs by digest, so it must read the record as a prefix.
		_, rest, _ := strings.Cut(record, " ")
		_, wider := Decode(RecordID(record)+" "+rest, 0)
		matches, _ := wider.Matcher()
		if !matches(entryOf(secret).Key, "") || strings.Contains(record, ":digest:") != (len(url) > longURL) {
			t.Errorf("an earlier release would miss %.120q", record)
		}
	}
	if record := (Purge{Selector: ByPrefix, Value: "a/p?token=secret&_rsc"}).Encode(0); !strings.HasSuffix(record, " a/p?token=") {
		t.Errorf("a prefix is logged as %q", record)
	}
}

func TestASavedLogWithAnImpossibleCountIsRefused(t *testing.T) {
	whole, _ := New(10).Save(true)
	head := whole[:len(whole)-2] // without the counts of patterns and of purges
	for name, data := range map[string][]byte{
		"patterns": slices.Concat(head, appendNumbers(nil, maxPatterns+1), make([]byte, 7*(maxPatterns+1)+1)),
		"purges":   slices.Concat(head, appendNumbers(nil, 0, Capacity+1), make([]byte, 4*(Capacity+1))),
		"text":     slices.Concat(whole, []byte{opLastRecord}, appendNumbers(nil, 1<<60)),
		"changes":  slices.Concat(whole, bytes.Repeat([]byte{opShortDigest, 1}, maxChanges+1)),
	} {
		if _, err := Load(Capacity, data, 0); err == nil {
			t.Errorf("too many %s are loaded", name)
		}
	}
}
