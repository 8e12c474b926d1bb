package store

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/herdgate/herdgate/test/rig"
)

func startCluster(t *testing.T, shards int) *rig.Cluster {
	t.Helper()
	rig.Need(t, "redis-server")
	cluster, err := rig.StartCluster(shards)
	must(t, err)
	t.Cleanup(cluster.Kill)
	return cluster
}

func startSentinel(t testing.TB) *rig.Sentinel {
	t.Helper()
	rig.Need(t, "redis-server")
	sentinel, err := rig.StartSentinel()
	must(t, err)
	t.Cleanup(sentinel.Kill)
	return sentinel
}

// addSentinel starts a second sentinel, and returns when it knows the first.
func addSentinel(t testing.TB, first *rig.Sentinel) *rig.Redis {
	t.Helper()
	address, err := rig.FreeAddress()
	must(t, err)
	dir := t.TempDir()
	path := filepath.Join(dir, "sentinel.conf")
	spaced := strings.NewReplacer(":", " ")
	_, port, _ := strings.Cut(address, ":")
	must(t, os.WriteFile(path, fmt.Appendf(nil, "bind 127.0.0.1\nport %s\ndir %s\nsentinel monitor %[3]s %[4]s 2\nsentinel known-sentinel %[3]s %[5]s %[6]s\n",
		port, dir, rig.MasterName, spaced.Replace(first.Master.Address), spaced.Replace(first.Watcher.Address), do(t, first.Watcher, "SENTINEL", "MYID")), 0o600))
	process, err := rig.Start("redis-server", []string{path, "--sentinel"}, nil)
	must(t, err)
	rig.Own(t, process)
	second := &rig.Redis{Process: process, Address: address, URL: "redis://" + address}
	rig.Eventually(t, "the second sentinel", func() bool { _, err := second.Do("PING"); return err == nil })
	return second
}

// awaitFleet waits until the stores count each other, and a purge is confirmed by all.
func awaitFleet(t testing.TB, stores ...*Store) {
	t.Helper()
	rig.Eventually(t, "the fleet to be whole", func() bool {
		if slices.ContainsFunc(stores, func(s *Store) bool { return !s.Sharing() || s.Stats().Replicas != len(stores) }) {
			return false
		}
		receipt, err := stores[0].Purge(t.Context(), Purge{Kind: PurgeTag, Value: "unused"})
		return err == nil && receipt.Confirmed == len(stores)
	})
}

// failOver has a sentinel promote the replica without asking the others.
func failOver(t testing.TB, sentinel *rig.Sentinel) {
	t.Helper()
	_, port, _ := strings.Cut(sentinel.Replica.Address, ":")
	rig.Eventually(t, "the promotion", func() bool {
		_, _ = sentinel.Watcher.Do("SENTINEL", "FAILOVER", rig.MasterName) // refused while one is under way
		return strings.HasSuffix(do(t, sentinel.Watcher, "SENTINEL", "GET-MASTER-ADDR-BY-NAME", rig.MasterName), port)
	})
}

// silenceMasterAndSentinel returns a fleet whose master has just been replaced. Its URL names only the sentinel that went silent with the master.
func silenceMasterAndSentinel(t testing.TB) (first, second *Store) {
	sentinel := startSentinel(t)
	doomed := addSentinel(t, sentinel)
	url := doomed.URL + "?master_name=" + rig.MasterName
	first, second = open(t, 1<<20, url), open(t, 1<<20, url)
	awaitFleet(t, first, second)
	miss(t, second, "http://h/k")
	must(t, doomed.Freeze())
	must(t, sentinel.Master.Freeze())
	rig.Eventually(t, "the outage to be noticed", func() bool { return !first.Sharing() && !second.Sharing() })
	failOver(t, sentinel)
	return first, second
}

func TestSentinelFailoverWhileASentinelIsSilent(t *testing.T) {
	t.Parallel()
	first, second := silenceMasterAndSentinel(t)
	rig.Eventually(t, "a purge to be confirmed", func() bool {
		receipt, err := first.Purge(t.Context(), Purge{Kind: PurgeURL, Value: "/k"})
		if err == nil && receipt.Confirmed != 2 {
			t.Fatalf("confirmed with %+v", receipt)
		}
		return err == nil
	})
	expect(t, second, "http://h/k", nil, "")
}

// BenchmarkSentinelFailover measures from the promotion until both replicas use the new master.
func BenchmarkSentinelFailover(b *testing.B) {
	var worst time.Duration
	for b.Loop() {
		first, second := silenceMasterAndSentinel(b)
		promoted := time.Now()
		rig.Eventually(b, "the new master", func() bool { return first.Sharing() && second.Sharing() })
		worst = max(worst, time.Since(promoted))
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(worst.Seconds()*1000, "worst-ms-failover")
	if worst > 2*time.Second {
		b.Errorf("back after %s, want at most 2 s", worst)
	}
}

// The old master still accepts writes, so no error tells the replicas to leave it.
func TestSentinelFailoverFromALivingMaster(t *testing.T) {
	t.Parallel()
	sentinel := startSentinel(t)
	s := openLogged(t, sentinel.URL)
	rig.Eventually(t, "Redis", s.Sharing)
	failOver(t, sentinel)
	rig.Eventually(t, "the new master to be used", func() bool {
		miss(t, s.Store, "http://h/k")
		channels, _ := sentinel.Replica.Do("PUBSUB", "CHANNELS", "herdgate:*") // a promotion closes all connections
		return strings.Contains(s.output(), sentinel.Replica.Address) && channels != "" && s.Sharing()
	})
}

func TestSentinelURLsThatDoNotFitAreReported(t *testing.T) {
	t.Parallel()
	sentinel := startSentinel(t)
	for _, url := range []string{sentinel.Watcher.URL, sentinel.Watcher.URL + "?master_name=mistyped"} {
		openLogged(t, url).wantProblem(t, "topology")
	}
}

func TestOptionsThatChooseRedisReplicasAreIgnored(t *testing.T) {
	t.Parallel()
	single, sentinel, cluster := rig.TestRedis(t).URL+"?db=1", startSentinel(t).URL, startCluster(t, 1).URL
	for _, url := range []string{
		cluster + "&route_randomly=true", cluster + "&route_by_latency=true", cluster + "&read_only=true", cluster + "&max_redirects=-1",
		sentinel + "&route_randomly=true", sentinel + "&route_by_latency=true", sentinel + "&replica_only=true",
		single + "&read_timeout=-2", single + "&max_active_conns=1", single + "&min_idle_conns=9999999999",
	} {
		s := openLogged(t, url)
		rig.Eventually(t, url, func() bool {
			miss(t, s.Store, "http://h/k")
			return s.read(t.Context(), "http://h/k", "-", 0) != nil
		})
		option, _, _ := strings.Cut(url[strings.LastIndexByte(url, '&')+1:], "=")
		if !strings.Contains(s.output(), "ignored="+option) {
			t.Errorf("no warning of %s in:\n%s", option, s.output())
		}
		must(t, s.Close())
	}
}

func TestAPlainURLOfAClusterNodeIsReported(t *testing.T) {
	t.Parallel()
	// One of the nodes has the purge log, so the fleet is up although most keys are refused.
	for _, node := range startCluster(t, 2).Nodes {
		openLogged(t, node.URL).wantProblem(t, "moved")
	}
}

func TestAClusterWithoutASlotIsReported(t *testing.T) {
	t.Parallel()
	cluster := startCluster(t, 1)
	s := openLogged(t, cluster.URL)
	rig.Eventually(t, "Redis", s.Sharing)
	do(t, cluster.Nodes[0], "CLUSTER", "DELSLOTS", "0")
	s.wantProblem(t, "clusterdown")
}

// migration moves the slot of the purge log between two nodes, a step at a time.
type migration struct {
	t              *testing.T
	source, target *rig.Redis
	slot           string
}

func beginMigration(t *testing.T, cluster *rig.Cluster) migration {
	m := migration{t, cluster.Nodes[0], cluster.Nodes[1], do(t, cluster.Nodes[0], "CLUSTER", "KEYSLOT", "{log}")}
	if do(t, m.source, "CLUSTER", "COUNTKEYSINSLOT", m.slot) == "0" {
		m.source, m.target = m.target, m.source
	}
	do(t, m.target, "CLUSTER", "SETSLOT", m.slot, "IMPORTING", do(t, m.source, "CLUSTER", "MYID"))
	do(t, m.source, "CLUSTER", "SETSLOT", m.slot, "MIGRATING", do(t, m.target, "CLUSTER", "MYID"))
	return m
}

func (m migration) move(key string) {
	host, port, _ := strings.Cut(m.target.Address, ":")
	do(m.t, m.source, "MIGRATE", host, port, "herdgate:{log}:"+key, "0", "5000")
}

func (m migration) end() {
	for _, node := range []*rig.Redis{m.target, m.source} {
		do(m.t, node, "CLUSTER", "SETSLOT", m.slot, "NODE", do(m.t, m.target, "CLUSTER", "MYID"))
	}
}

func TestMigratingThePurgeLogIsNoOutage(t *testing.T) {
	t.Parallel()
	cluster := startCluster(t, 2)
	s := openLogged(t, cluster.URL)
	rig.Eventually(t, "Redis", s.Sharing)
	epoch, m := s.FleetID(), beginMigration(t, cluster)
	purge(t, s.Store, Purge{Kind: PurgeTag, Value: "before any key has moved"})

	m.move("fleet")
	during := make(chan error)
	go func() {
		_, err := s.Purge(t.Context(), Purge{Kind: PurgeTag, Value: "while the keys are apart"})
		during <- err
	}()
	rig.Eventually(t, "TRYAGAIN", func() bool { return s.Stats().RedisErrors["tryagain"] > 3 })
	m.move("purges")
	must(t, <-during)

	m.end()
	purge(t, s.Store, Purge{Kind: PurgeTag, Value: "after"})
	if s.FleetID() != epoch || strings.Contains(s.output(), "unavailable") {
		t.Errorf("the log was lost, or Redis was given up:\n%s", s.output())
	}
}
