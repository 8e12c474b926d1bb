package main

import (
	"slices"
	"time"
)

// A workload is one section of the report.
type workload struct {
	name, title string
	// contenders names those that the workload can measure.
	contenders []string
	// scales says that -scale shrinks the workload below what its targets state.
	scales bool
	// run measures the entrants, of which there is at least one.
	run func(bench *harness, entrants []contender, result *section) error
}

const (
	defaultRounds = 3
	// judgedRounds is for races with a target. On a shared machine one round can differ from the next by a third.
	judgedRounds = 11
	// closeRounds is for two herdgates, whose costs differ by little.
	closeRounds = 21
	// secureRound is long enough for its 64 handshakes to weigh little.
	secureRound = 2 * time.Second

	http2Workload = "http2"
)

var (
	herdgates       = []string{herdgate, herdgateNoLane}
	caches          = []string{herdgate, herdgateNoLane, varnish, nginx, haproxy}
	everyHerdgate   = []string{herdgate, herdgateNoLane, herdgateRoutes, herdgateWireSize, herdgateNoAdvisor, herdgateGraphQL, herdgateAudit, released}
	goFloors        = []string{goHandler, goSocket}
	goProxies       = []string{reverseProxy, reverseProxyPooled}
	cachesAndFloors = slices.Concat(caches, goFloors)
)

// workloadGroups are names that -workloads takes for several workloads.
var workloadGroups = map[string]string{
	"released": "released-hit,released-miss,released-pass",
	"paths":    "not-modified,new-connection,tls,http2,pass,miss-no-redis",
	"disk":     "disk-hit,disk-hit-large",
	"memory":   "slow-readers,cold-large",
}

var workloads = []workload{
	{name: "hit", title: "1 KiB hit", contenders: cachesAndFloors, run: race{
		traffic: traffic{pattern: oneKey, prefix: smallPrefix}, expect: memoryHits,
		rounds: judgedRounds, duration: 2 * time.Second, goals: smallHitGoals,
	}.run},
	{name: "hit-browser", title: "1 KiB hit, a browser's request headers", contenders: cachesAndFloors, run: race{
		traffic: traffic{pattern: oneKey, prefix: smallPrefix, headers: browserHeaders}, expect: memoryHits,
		rounds: judgedRounds, duration: time.Second, goals: smallHitGoals,
	}.run},
	{name: "hit-routes", title: "1 KiB hit behind 100 routes, with a browser's cookies", contenders: []string{herdgate, herdgateRoutes}, run: race{
		traffic: traffic{pattern: oneKey, prefix: smallPrefix, headers: browserHeaders}, expect: memoryHits,
		rounds: closeRounds, duration: time.Second, goals: []goal{{herdgateRoutes, cost, herdgate, atMost(1.15)}},
	}.run},
	{name: "not-modified", title: "304 to If-None-Match", contenders: cachesAndFloors, run: race{
		traffic: traffic{pattern: oneKey, prefix: smallPrefix, conditional: true}, expect: memoryHits,
		rounds: judgedRounds, duration: time.Second, goals: []goal{{herdgate, cost, nginx, atMost(0.9)}},
	}.run},
	{name: "new-connection", title: "1 KiB hit on a new connection", contenders: cachesAndFloors, run: race{
		traffic: traffic{pattern: oneKey, prefix: smallPrefix, protocol: oneRequestPerConnection}, expect: memoryHits,
		rounds: judgedRounds, duration: time.Second, goals: []goal{{herdgate, cost, nginx, atMost(1.25)}},
	}.run},
	{name: "tls", title: "1 KiB hit over TLS 1.3", contenders: slices.Concat(herdgates, []string{nginx, haproxy}, goFloors), run: race{
		traffic: traffic{pattern: oneKey, prefix: smallPrefix, protocol: overTLS}, expect: memoryHits,
		rounds: judgedRounds, duration: secureRound, goals: []goal{{herdgate, cost, nginx, atMost(0.65)}},
	}.run},
	{name: http2Workload, title: "1 KiB hit over HTTP/2", contenders: []string{herdgate, nginx, haproxy, goHandler}, run: race{
		traffic: traffic{pattern: oneKey, prefix: smallPrefix, protocol: overHTTP2}, expect: memoryHits,
		rounds: judgedRounds, duration: secureRound, goals: []goal{{herdgate, cost, nginx, atMost(1.75)}, {herdgate, cost, goHandler, atMost(1.1)}},
	}.run},
	{name: "hit-large", title: "100 KiB hit", contenders: cachesAndFloors, run: race{
		traffic: traffic{pattern: oneKey, prefix: largePrefix}, expect: memoryHits,
		rounds: judgedRounds, duration: time.Second, goals: otherHitGoals,
	}.run},
	compressedHit,
	assembledHit("esi", "plain"),
	assembledHit("esi-gzip", "gzipped", acceptGzip),
	graphQLHit,
	auditWorkload(traffic{pattern: oneKey, prefix: smallPrefix, headers: browserHeaders}),
	advisorWorkload("hit", traffic{pattern: oneKey, prefix: smallPrefix, headers: browserHeaders}, memoryHits),
	advisorWorkload("pass", traffic{pattern: oneKey, prefix: privatePrefix, headers: browserHeaders}, passes),
	{name: "zipf", title: "1 KiB hits, Zipf over many keys", contenders: caches, scales: true, run: race{
		traffic: traffic{pattern: zipfKeys, prefix: smallPrefix, keys: 100_000}, expect: memoryHits,
		rounds: judgedRounds, duration: time.Second, goals: otherHitGoals,
	}.run},
	{name: "redis-hit", title: "1 KiB hit in the Redis tier", contenders: herdgates, run: race{
		traffic: traffic{pattern: uniformKeys, prefix: smallPrefix, keys: 10_000}, expect: redisHits,
		rounds: defaultRounds, duration: time.Second,
	}.run},
	diskWorkload("disk-hit", "1 KiB", smallPrefix, 10_000),
	diskWorkload("disk-hit-large", "1 MiB", hugePrefix, 100),
	{name: "miss", title: "1 KiB cold miss", contenders: caches, run: race{
		traffic: traffic{pattern: newKeys, prefix: smallPrefix}, expect: fills,
		rounds: defaultRounds, duration: time.Second,
	}.run},
	{name: "miss-no-redis", title: "1 KiB cold miss, without Redis", contenders: caches, run: race{
		traffic: traffic{pattern: newKeys, prefix: smallPrefix}, expect: fills, noRedis: true,
		rounds: judgedRounds, duration: time.Second, goals: []goal{{herdgate, cost, nginx, atMost(1.25)}},
	}.run},
	{name: "pass", title: "1 KiB uncacheable pass-through", contenders: slices.Concat(caches, goProxies), run: race{
		traffic: traffic{pattern: oneKey, prefix: privatePrefix}, expect: passes,
		rounds: judgedRounds, duration: time.Second, goals: passGoals,
	}.run},
	besideReleased("hit", traffic{pattern: oneKey, prefix: smallPrefix}, memoryHits),
	besideReleased("miss", traffic{pattern: newKeys, prefix: smallPrefix}, fills),
	besideReleased("pass", traffic{pattern: oneKey, prefix: privatePrefix}, passes),
	{name: "round-trips", title: "Redis round trips", contenders: herdgates, run: runRoundTrips},
	{name: "herd", title: "A herd's wake-up delay", contenders: []string{herdgate, herdgateNoLane, varnish, nginx}, run: runHerd},
	{name: "waiters", title: "Many waiters on one key", contenders: herdgates, scales: true, run: runWaiters},
	{name: "download", title: "Memory through a large download", contenders: herdgates, scales: true, run: runDownload},
	{name: "slow-readers", title: "Memory with slow readers of large objects", contenders: herdgates, scales: true, run: runSlowReaders},
	{name: "cold-large", title: "Memory through many cold large objects", contenders: herdgates, scales: true, run: runColdLarge},
	{name: "slices", title: "A herd on one large file, in slices", contenders: herdgates, scales: true, run: runSlices},
	{name: "stalled-slices", title: "Memory with stalled downloads in slices", contenders: herdgates, scales: true, run: runStalledSlices},
	{name: "entries", title: "Memory, hits and purges as entries grow", contenders: herdgates, scales: true, run: runEntries},
	{name: "density", title: "Objects held per MiB", contenders: []string{herdgate, varnish}, scales: true, run: runDensity},
	{name: "graphql-churn", title: "Memory through many distinct GraphQL queries", contenders: []string{herdgateGraphQL}, scales: true, run: runChurn},
	// Last, because it is long and its bound needs no quiet machine.
	{name: "churn", title: "Memory through many distinct URLs", contenders: herdgates, scales: true, run: runChurn},
}

func besideReleased(name string, load traffic, expected expectation) workload {
	return workload{name: "released-" + name, title: "1 KiB " + name + ", beside the released commit", contenders: []string{herdgate, released}, run: race{
		traffic: load, expect: expected, rounds: closeRounds, duration: time.Second, goals: []goal{{herdgate, cost, released, atMost(1.05)}},
	}.run}
}

var (
	tailGoals = []goal{
		{herdgate, tailLatency, varnish, atMost(1)},
		{herdgate, tailLatency, nginx, atMost(1)},
	}
	smallHitGoals = slices.Concat([]goal{
		{herdgate, efficiency, varnish, atLeast(1.4)},
		{herdgate, efficiency, nginx, atLeast(1.15)},
		{herdgate, efficiency, haproxy, atLeast(0.9)},
		{herdgate, efficiency, herdgateNoLane, atLeast(1.15)},
		{herdgateNoLane, efficiency, varnish, atLeast(1.1)},
		{herdgateNoLane, cost, goHandler, atMost(1.15)},
	}, tailGoals)
	otherHitGoals = slices.Concat([]goal{
		{herdgate, efficiency, varnish, atLeast(1)},
		{herdgate, efficiency, nginx, atLeast(1)},
	}, tailGoals)
	passGoals = []goal{{herdgate, cost, reverseProxy, atMost(1.15)}, {herdgate, cost, nginx, atMost(2.5)}}
)

// trackingCookies go to herdgateRoutes alone, which is set to ignore them.
const trackingCookies = "Cookie: _ga=GA1.1.1843962057.1766550000; _ga_7QX2M9KD4L=GS2.1.s1766550000$o3$g1$t1766550420$j60$l0$h0; " +
	"_gid=GA1.2.734019285.1766550000; _gcl_au=1.1.920174638.1766550000; _fbp=fb.1.1766550000123.481920374651029384"

// browserHeaders are those of a Chromium navigation. There is no Cookie, which
// Varnish's built-in rules would pass to the origin.
var browserHeaders = []string{
	"Connection: keep-alive",
	`sec-ch-ua: "Chromium";v="140", "Not=A?Brand";v="24"`,
	"sec-ch-ua-mobile: ?0",
	`sec-ch-ua-platform: "Linux"`,
	"Upgrade-Insecure-Requests: 1",
	"User-Agent: Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36",
	"Accept: text/html,application/xhtml+xml,application/xml;q=0.9,image/avif,image/webp,image/apng,*/*;q=0.8",
	"Sec-Fetch-Site: same-origin",
	"Sec-Fetch-Mode: navigate",
	"Sec-Fetch-User: ?1",
	"Sec-Fetch-Dest: document",
	"Referer: http://" + siteHost + "/catalog?page=2",
	"Accept-Encoding: gzip, deflate, br, zstd",
	"Accept-Language: en-US,en;q=0.9",
}
