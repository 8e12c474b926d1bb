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
)

var (
	herdgates       = []string{herdgate, herdgateNoLane}
	caches          = []string{herdgate, herdgateNoLane, varnish, nginx, haproxy}
	cachesAndFloors = slices.Concat(caches, []string{goHandler, goSocket})
)

var workloads = []workload{
	{name: "hit", title: "1 KiB hit", contenders: cachesAndFloors, run: race{
		traffic: traffic{pattern: oneKey, prefix: smallPrefix}, expect: memoryHits,
		rounds: judgedRounds, duration: 2 * time.Second, goals: smallHitGoals,
	}.run},
	{name: "hit-browser", title: "1 KiB hit, a browser's request headers", contenders: cachesAndFloors, run: race{
		traffic: traffic{pattern: oneKey, prefix: smallPrefix, headers: browserHeaders}, expect: memoryHits,
		rounds: judgedRounds, duration: time.Second, goals: smallHitGoals,
	}.run},
	{name: "hit-large", title: "100 KiB hit", contenders: cachesAndFloors, run: race{
		traffic: traffic{pattern: oneKey, prefix: largePrefix}, expect: memoryHits,
		rounds: judgedRounds, duration: time.Second, goals: otherHitGoals,
	}.run},
	{name: "zipf", title: "1 KiB hits, Zipf over many keys", contenders: caches, scales: true, run: race{
		traffic: traffic{pattern: zipfKeys, prefix: smallPrefix, keys: 100_000}, expect: memoryHits,
		rounds: judgedRounds, duration: time.Second, goals: otherHitGoals,
	}.run},
	{name: "redis-hit", title: "1 KiB hit in the Redis tier", contenders: herdgates, run: race{
		traffic: traffic{pattern: uniformKeys, prefix: smallPrefix, keys: 10_000}, expect: redisHits,
		rounds: defaultRounds, duration: time.Second,
	}.run},
	{name: "miss", title: "1 KiB cold miss", contenders: caches, run: race{
		traffic: traffic{pattern: newKeys, prefix: smallPrefix}, expect: fills,
		rounds: defaultRounds, duration: time.Second,
	}.run},
	{name: "pass", title: "1 KiB uncacheable pass-through", contenders: slices.Concat(caches, []string{reverseProxy, reverseProxyPooled}), run: race{
		traffic: traffic{pattern: oneKey, prefix: privatePrefix}, expect: passes,
		rounds: judgedRounds, duration: time.Second, goals: passGoals,
	}.run},
	{name: "round-trips", title: "Redis round trips", contenders: herdgates, run: runRoundTrips},
	{name: "herd", title: "A herd's wake-up delay", contenders: []string{herdgate, herdgateNoLane, varnish, nginx}, run: runHerd},
	{name: "waiters", title: "Many waiters on one key", contenders: herdgates, scales: true, run: runWaiters},
	{name: "download", title: "Memory through a large download", contenders: herdgates, scales: true, run: runDownload},
	{name: "entries", title: "Memory, hits and purges as entries grow", contenders: herdgates, scales: true, run: runEntries},
	// Last, because it is long and its bound needs no quiet machine.
	{name: "churn", title: "Memory through many distinct URLs", contenders: herdgates, scales: true, run: runChurn},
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
	passGoals = []goal{{herdgate, cost, reverseProxy, atMost(1.15)}}
)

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
