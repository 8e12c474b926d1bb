package store

import (
	"flag"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/herdgate/herdgate/internal/storage/disk"
)

var recordDisk = flag.String("record-disk", "", "write a fixture of the disk's present format to this new directory")

var fixtureLarge = strings.Repeat("large\n", 22_000)

// fixtureOptions has a clock that stands still, and entries that outlast any uptime.
func fixtureOptions() Options {
	return Options{DiskIdentity: "fixture", Now: func() time.Time { return time.Unix(1_800_000_000, 0) }}
}

func recordFixture(t *testing.T) {
	r := newReplica(t, fixtureOptions())
	put := func(key, body, vary string, header http.Header) {
		stored := response(r.Store, key, body, vary, header)
		stored.Header, stored.Expires = "Etag: \"1\"\r\n", r.Now().Add(20*365*24*time.Hour)
		stored.Discard = stored.Expires
		r.Keep(NewEntry(stored, r.Stamp()))
		r.disk.Seal()
	}
	put("http://h/kept", "replaced", "", nil)
	for _, name := range []string{"kept", "url", "tag", "prefix/a", "pattern", "soft"} {
		put("http://h/"+name, name, "", nil)
	}
	put("http://h/large", fixtureLarge, "", nil)
	put("http://h/vary", "variant", "Foo", http.Header{"Foo": {"a"}})
	purge(t, r.Store, Purge{Kind: PurgeURL, Value: "/url"})
	purge(t, r.Store, Purge{Kind: PurgePrefix, Value: "/prefix/"})
	purge(t, r.Store, Purge{Kind: PurgePattern, Value: "^/pat+ern"})
	r.restart()
	purge(t, r.Store, Purge{Kind: PurgeTag, Value: "tag of g"})
	purge(t, r.Store, Purge{Kind: PurgeURL, Value: "/soft", Soft: true})
	r.stop()
	if err := os.CopyFS(*recordDisk, os.DirFS(r.options.DiskPath)); err != nil {
		t.Fatal(err)
	}
}

// fromFixture starts a replica on a copy of the fixture, after edit has changed its purge log.
func fromFixture(t *testing.T, edit func(journal []byte)) *replica {
	r := newReplica(t, fixtureOptions())
	r.stop()
	r.options.DiskPath = t.TempDir()
	if err := os.CopyFS(r.options.DiskPath, os.DirFS("testdata/disk1")); err != nil {
		t.Fatal(err)
	}
	name := filepath.Join(r.options.DiskPath, disk.FolderName, "purges")
	journal, err := os.ReadFile(name)
	if err != nil {
		t.Fatal(err)
	}
	edit(journal)
	if err := os.WriteFile(name, journal, 0o600); err != nil {
		t.Fatal(err)
	}
	r.start()
	return r
}

func TestDiskFormat1StillOpens(t *testing.T) {
	if *recordDisk != "" {
		recordFixture(t)
	}
	r := fromFixture(t, func([]byte) {})
	for name, want := range map[string]string{
		"kept": "kept", "large": fixtureLarge, "url": "absent", "tag": "absent", "prefix/a": "absent", "pattern": "absent", "soft": "stale",
	} {
		r.holds("http://h/"+name, want)
	}
	expect(t, r.Store, "http://h/vary", http.Header{"Foo": {"a"}}, "variant")
}

func TestADiskInAnotherFormatStartsEmpty(t *testing.T) {
	r := fromFixture(t, func(journal []byte) { journal[7] = 2 })
	if stats := r.Stats(); stats.DiskEntries != 0 || stats.DiskErrors["damaged"] != 0 {
		t.Errorf("%+v", stats)
	}
}
