package fleet

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/herdgate/herdgate/test/rig"
)

// fleet is replicas in front of one origin.
type fleet struct {
	t        testing.TB
	origin   *origin
	redis    *rig.Redis // nil unless startFleet started it
	replicas []*rig.Proxy
	client   *http.Client
	// unconfirmed counts the purges and writes that were.
	unconfirmed atomic.Int64
}

// newFleet has no replica yet.
func newFleet(t testing.TB) *fleet {
	return &fleet{t: t, origin: newOrigin(t), client: newClient(t)}
}

// startFleet starts a Redis and replicas that have found each other through it.
func startFleet(t testing.TB, size int, args ...string) *fleet {
	t.Helper()
	server := rig.TestRedis(t)
	f := startFleetOn(t, server.URL, size, args...)
	f.redis = server
	return f
}

func startFleetOn(t testing.TB, redisURL string, size int, args ...string) *fleet {
	t.Helper()
	f := newFleet(t)
	for range size {
		f.add(append([]string{"--redis-url", redisURL}, args...)...)
	}
	f.awaitWhole()
	return f
}

func (f *fleet) arguments(args ...string) []string {
	return append([]string{"--origin", f.origin.url, "--public-host", "shop.test"}, args...)
}

func (f *fleet) add(args ...string) *rig.Proxy {
	f.t.Helper()
	replica := rig.TestProxy(f.t, f.arguments(args...)...)
	f.replicas = append(f.replicas, replica)
	return replica
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func do(t testing.TB, server *rig.Redis, command ...string) string {
	t.Helper()
	answer, err := server.Do(command...)
	must(t, err)
	return answer
}

// metric sums a metric, named without its prefix, over some replicas.
func (f *fleet) metric(replicas []*rig.Proxy, name string, labelPairs ...string) (sum int) {
	f.t.Helper()
	for _, replica := range replicas {
		value, err := replica.Metric("herdgate_"+name, labelPairs...)
		must(f.t, err)
		sum += int(value)
	}
	return sum
}

// awaitGauge waits until a gauge has a value on each of some replicas.
func (f *fleet) awaitGauge(replicas []*rig.Proxy, name string, want int) {
	f.t.Helper()
	for replica := range slices.Chunk(replicas, 1) {
		rig.Eventually(f.t, fmt.Sprintf("%s to be %d on %s", name, want, replica[0].URL), func() bool {
			return f.metric(replica, name) == want
		})
	}
}

// awaitWhole waits until all replicas reach Redis, count each other and owe it no purge.
func (f *fleet) awaitWhole() {
	f.t.Helper()
	f.awaitGauge(f.replicas, "redis_up", 1)
	f.awaitGauge(f.replicas, "replicas", len(f.replicas))
	f.awaitGauge(f.replicas, "pending_purges", 0)
}

// awaitState waits until a replica reports a state for an item, without asking for the item.
func (f *fleet) awaitState(replica *rig.Proxy, path, state string) {
	f.t.Helper()
	rig.Eventually(f.t, path+" to be "+state, func() bool {
		return slices.ContainsFunc(f.variants(replica, path), func(v variant) bool { return v.State == state })
	})
}

type variant struct {
	State, Tier string
	Age         float64 `json:"age_seconds"`
}

func (f *fleet) variants(replica *rig.Proxy, path string) []variant {
	f.t.Helper()
	r := f.send(context.Background(), http.MethodGet, replica.AdminURL+"/entries?url="+path, "")
	must(f.t, r.err)
	var report struct{ Variants []variant }
	must(f.t, json.Unmarshal([]byte(r.body), &report))
	return report.Variants
}

// leases lists the leases in Redis.
func (f *fleet) leases() []string {
	return strings.Fields(do(f.t, f.redis, "KEYS", "*:lease:*"))
}

// troubles grows whenever a replica has had to go on without Redis.
func (f *fleet) troubles() int {
	count := int(f.unconfirmed.Load())
	count += f.metric(f.replicas, "leases_total", "outcome", "error") + f.metric(f.replicas, "leases_total", "outcome", "lost")
	for _, replica := range f.replicas {
		count += strings.Count(replica.Output(), "Redis is unavailable")
	}
	return count
}

// errBusy marks a miscount whose scenario has itself seen the machine stall.
var errBusy = errors.New("the machine stalled")

// counting runs a scenario, on a new item, whose error is a wrong count of
// origin calls. A replica gives Redis 200 ms and then rightly fetches for
// itself, which a busy machine can bring about. So the scenario is repeated if
// it miscounted and a replica reports just that. A wrong version or a failed
// request is never excused: scenarios fail the test directly for those.
func (f *fleet) counting(scenario func(path string) error) {
	f.t.Helper()
	const attempts = 5
	for attempt := 1; ; attempt++ {
		before := f.troubles()
		err := scenario(f.origin.newPath())
		if err == nil {
			return
		}
		if attempt == attempts || f.troubles() == before && !errors.Is(err, errBusy) {
			f.t.Fatalf("attempt %d: %v", attempt, err)
		}
		f.t.Logf("attempt %d was disturbed: %v", attempt, err)
		f.awaitWhole()
	}
}

// parkHerd starts a herd on replicas that do not hold the lease of an item's
// one fetch. It returns when each has met that lease, or one has fetched anyway.
func (f *fleet) parkHerd(path string, size int, replicas ...*rig.Proxy) *herd {
	f.t.Helper()
	contended := func(index int) int { return f.metric(replicas[index:index+1], "leases_total", "outcome", "contended") }
	before := make([]int, len(replicas))
	for index := range replicas {
		before[index] = contended(index)
	}
	calls := f.origin.calls(path)
	h := f.startHerd(path, size, replicas...)
	for index := range replicas {
		rig.Eventually(f.t, "a replica to wait on the lease", func() bool {
			return contended(index) > before[index] || f.origin.calls(path) > calls
		})
	}
	return h
}

// wantOneFetch shows that the fleet is one: a herd on all replicas makes one origin call.
func (f *fleet) wantOneFetch() {
	f.t.Helper()
	f.counting(func(path string) error {
		fetch := f.origin.hold(path, 1)
		first := f.startHerd(path, 1, f.replicas[0])
		fetch.await(f.t)
		others := f.parkHerd(path, 20, f.replicas[1:]...)
		fetch.open()
		wantVersion(f.t, 1, append(first.wait(), others.wait()...)...)
		return f.origin.wantCalls(path, 1)
	})
}

// wantPurgeToStick shows that a purge through one replica reaches them all.
func (f *fleet) wantPurgeToStick() {
	f.t.Helper()
	path := f.origin.newPath()
	wantVersion(f.t, 1, f.readEverywhere(path)...)
	f.origin.change(path)
	f.confirmPurge(f.t, f.replicas[0], purge{kind: "url"}, path)
	f.wantGone(f.t, path)
	wantVersion(f.t, 2, f.readEverywhere(path)...)
}

// wantHealed waits for the fleet to mend by itself, and checks that it has.
func (f *fleet) wantHealed() {
	f.t.Helper()
	f.awaitWhole()
	f.wantPurgeToStick()
	f.wantOneFetch()
}
