package compat

import (
	"cmp"
	"encoding/json"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/herdgate/herdgate/test/rig"
)

const (
	redisFile         = "redis.json"
	recordedNamespace = "recorded"
	fleetKeysFile     = "fleet-keys.txt"
)

// storedPage is fetched while the origin is at version 1, and asked for again at version 2.
type storedPage struct {
	path, field string
	status      int
	purge       string // the query of a purge that follows the fetch
	want        string
}

var storedPages = []storedPage{
	{path: "/plain", want: "/plain v1"},
	{path: "/caf%C3%A9?b=2&a=1", want: "/caf%C3%A9?b=2&a=1 v1"},
	{path: "/missing", status: http.StatusNotFound, want: "/missing v1"},
	{path: "/compressed", want: "/compressed v1"},
	{path: "/languages", field: "Accept-Language: de", want: "/languages v1 de"},
	{path: "/languages", field: "Accept-Language: fr", want: "/languages v1 fr"},
	{path: "/by-cookie", field: "Cookie: user=alice", want: "/by-cookie v1 user=alice"},
	{path: "/by-cookie", want: "/by-cookie v1 "},
	{path: "/by-path", purge: "url=/by-path", want: "/by-path v2"},
	{path: "/by-url", purge: "url=http://" + publicHost + "/by-url", want: "/by-url v2"},
	{path: "/by-tag", purge: "tag=page/by-tag", want: "/by-tag v2"},
	{path: "/by-prefix/1", purge: "prefix=/by-prefix/", want: "/by-prefix/1 v2"},
}

// personalPages say public, and show the credential that they were fetched with.
var personalPages = map[string]string{
	"/personal/cookie": "Cookie: session=alice", "/personal/token": "Authorization: Bearer alice", "/personal/key": "X-Api-Key: alice",
}

func fetchUntilHit(t *testing.T, proxy *rig.Proxy, tier, path, field string) {
	t.Helper()
	rig.Eventually(t, path+" to be served from "+tier, func() bool {
		return hitFrom(tier, call(t, http.MethodGet, proxy.URL+path, "", field))
	})
}

func writePersonalEntries(t *testing.T, proxy *rig.Proxy, tier string) {
	t.Helper()
	for path, field := range personalPages {
		fetchUntilHit(t, proxy, tier, path, field)
	}
}

// writeEntries leaves entries and every kind of purge record in a tier. The origin must be at version 1.
func writeEntries(t *testing.T, proxy *rig.Proxy, tier string) {
	t.Helper()
	fetch := func(path, field string) { fetchUntilHit(t, proxy, tier, path, field) }
	fetch("/before-all", "")
	purge(t, proxy, "all=true")
	for _, page := range storedPages {
		fetch(page.path, page.field)
		if page.purge != "" {
			purge(t, proxy, page.purge)
		}
	}
	fetch("/soft", "")
	purge(t, proxy, "soft=true&url=/soft")
	fetch("/written", "")
	call(t, http.MethodPost, proxy.URL+"/written", "")
	put := call(t, http.MethodPut, proxy.AdminURL+"/entries?url=/put", "put by hand", "Cache-Control: "+longLived)
	if put.status != http.StatusOK {
		t.Fatalf("PUT /entries: %d %s", put.status, put.body)
	}
}

// checkEntries reads what writeEntries left, through another proxy. The origin must be at version 2.
func checkEntries(t *testing.T, proxy *rig.Proxy) {
	t.Helper()
	for _, page := range append([]storedPage{
		{path: "/before-all", want: "/before-all v2"},
		{path: "/written", want: "/written v2"},
		{path: "/put", want: "put by hand"},
		{path: "/soft", want: "/soft v1"},
		{path: "/languages", field: "Accept-Language: it", want: "/languages v2 it"},
		{path: "/by-cookie", field: "Cookie: user=bob", want: "/by-cookie v2 user=bob"},
	}, storedPages...) {
		got := call(t, http.MethodGet, proxy.URL+page.path, "", page.field)
		if status := cmp.Or(page.status, http.StatusOK); got.status != status || got.body != page.want {
			t.Errorf("%s %s: %d %q (%s), want %d %q", page.path, page.field, got.status, got.body, got.header.Get("Cache-Status"), status, page.want)
		}
	}
	plain := call(t, http.MethodGet, proxy.URL+"/plain", "", `If-None-Match: "v1"`)
	if plain.status != http.StatusNotModified || plain.header.Get("Cache-Control") != longLived || plain.header.Get("Age") == "" {
		t.Errorf("a conditional request for /plain: %d %v", plain.status, plain.header)
	}
	rig.Eventually(t, "the softly purged page to be refreshed", func() bool {
		return call(t, http.MethodGet, proxy.URL+"/soft", "").body == "/soft v2"
	})
	purge(t, proxy, "tag=page/plain")
	if got := call(t, http.MethodGet, proxy.URL+"/plain", ""); got.body != "/plain v2" {
		t.Errorf("after a purge of the stored entry's tag: %q", got.body)
	}
}

// checkSlices reads a /video that another proxy stored. The origin must be at version 2.
func checkSlices(t *testing.T, proxy *rig.Proxy) {
	t.Helper()
	if got := call(t, http.MethodGet, proxy.URL+"/video", "", "Range: bytes=1000-2999", "Accept-Encoding: gzip"); got.body != video(1)[1000:3000] {
		t.Errorf("a range of /video: %d %.40q (%s)", got.status, got.body, got.header.Get("Cache-Status"))
	}
	if got := call(t, http.MethodGet, proxy.URL+"/video", ""); got.body != video(1) {
		t.Errorf("/video: %d %.40q (%s)", got.status, got.body, got.header.Get("Cache-Status"))
	}
}

func hitFrom(tier string, r reply) bool {
	status := r.header.Get("Cache-Status")
	return strings.Contains(status, "; hit") && strings.Contains(status, "detail="+tier)
}

// purge repeats a purge until it is confirmed, and returns the number of replicas that confirmed it.
func purge(t *testing.T, proxy *rig.Proxy, query string) int {
	t.Helper()
	var answer reply
	rig.Eventually(t, "confirmation of the purge "+query, func() bool {
		answer = call(t, http.MethodPost, proxy.AdminURL+"/purge?"+query, "")
		return answer.status == http.StatusOK
	})
	var counts struct{ Confirmed int }
	if err := json.Unmarshal([]byte(answer.body), &counts); err != nil {
		t.Fatal(err)
	}
	return counts.Confirmed
}

// redisKey is one recorded key: a hash or a list. Expiry times are left out.
type redisKey struct {
	Name string            `json:"name"`
	Hash map[string][]byte `json:"hash,omitempty"`
	List []string          `json:"list,omitempty"`
}

func TestReleasedEntriesAreServedAndReleasedPurgesObeyed(t *testing.T) {
	t.Parallel()
	forEachRelease(t, func(t *testing.T, release string) { checkEntries(t, startOnRecordedRedis(t, release)) })
	t.Run("slices", func(t *testing.T) { checkSlices(t, startOnRecordedRedis(t, second, sliceFlags...)) })
}

func TestWhatAReleaseSharedForACredentialIsServedOnlyUnderItsSettings(t *testing.T) {
	t.Parallel()
	for tier, start := range map[string]func(*testing.T, string, ...string) *rig.Proxy{"redis": startOnRecordedRedis, "disk": startOnRecordedDisk} {
		t.Run(tier, func(t *testing.T) {
			byDefault, asBefore := start(t, second), start(t, second, "--cookie-requests", "public", "--token-requests", "share")
			for path := range personalPages {
				if got := call(t, http.MethodGet, byDefault.URL+path, ""); got.body != path+" v2 " {
					t.Errorf("by default, a stranger gets %q (%s)", got.body, got.header.Get("Cache-Status"))
				}
				if got := call(t, http.MethodGet, asBefore.URL+path, ""); !hitFrom(tier, got) || !strings.HasSuffix(got.body, "alice") {
					t.Errorf("with the earlier settings, a stranger gets %q (%s)", got.body, got.header.Get("Cache-Status"))
				}
			}
		})
	}
}

func startOnRecordedRedis(t *testing.T, release string, args ...string) *rig.Proxy {
	server := rig.TestRedis(t)
	var keys []redisKey
	if err := json.Unmarshal(must(os.ReadFile(recording(release, redisFile)))(t), &keys); err != nil {
		t.Fatal(err)
	}
	for _, key := range keys {
		for field, value := range key.Hash {
			must(server.Do("HSET", key.Name, field, string(value)))(t)
		}
		for _, element := range key.List {
			must(server.Do("RPUSH", key.Name, element))(t)
		}
	}
	proxy := startProxy(t, rig.Binary(t, "."), startOrigin(t, 2), append([]string{"--redis-url", server.URL, "--namespace", recordedNamespace}, args...)...)
	awaitFleet(t, proxy)
	return proxy
}

// fleetKeys lists the keys of a replica that has no NAMESPACE. It is sent no
// request, so its origin is only a name.
func fleetKeys(t *testing.T, binary string) []string {
	server := rig.TestRedis(t)
	proxy := startProxy(t, binary, &origin{URL: "http://origin.invalid:8000/base"}, "--redis-url", server.URL)
	awaitFleet(t, proxy)
	purge(t, proxy, "all=true")
	return strings.Fields(must(server.Do("KEYS", "*"))(t))
}

func TestDefaultNamespaceIsTheReleasedOne(t *testing.T) {
	t.Parallel()
	wantRecordedLines(t, fleetKeysFile, fleetKeys(t, rig.Binary(t, ".")))
}
