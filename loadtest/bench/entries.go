package main

import (
	"cmp"
	"fmt"
	"log"
	"time"
)

// A population is a herdgate that holds a known number of entries.
type population struct {
	*server
	name string
	load traffic
	// empty and full are collections before and after filling.
	empty, full collection
	// growth is the resident bytes that filling added.
	growth float64
	// payload is the bytes of body and header lines that the origin sent for an entry.
	payload   float64
	roundsRun int
}

// A hitRound is a round with what the heap did meanwhile.
type hitRound struct {
	round
	amortized, allocatedPerHit float64
}

func (taken hitRound) withCollection() float64 { return taken.amortized }

// costs is each round's CPU per hit, with its share of collection.
func costs(rounds []hitRound) []float64 { return series(rounds, hitRound.withCollection) }

// runEntries fills two processes once, and uses them for memory, hits and purges
// in turn. A third is never purged, and shows how the machine drifts meanwhile.
func runEntries(bench *harness, entrants []contender, result *section) error {
	var all []*population
	for _, count := range []int{100_000, 1_000_000, 100_000} {
		filled, err := bench.populate(entrants[0], bench.scaled(count))
		if err != nil {
			return err
		}
		all = append(all, filled)
	}
	both, control := all[:2:2], all[2]
	tabulateMemory(both, result)
	before, err := bench.hitRounds(all)
	if err != nil {
		return err
	}
	bench.tabulateHits(both, before, result)
	if err := bench.profile(result.Workload, both[1].server, both[1].load, bench.durationOr(entriesDuration)); err != nil {
		return err
	}
	if err := bench.hitsAfterPurges(both, control, before, result); err != nil {
		return err
	}
	return bench.purgeLatency(both, result)
}

const (
	entriesDuration = 2 * time.Second
	// groups is the number of tags, and of directories, that entries share.
	groups = 100
)

func (bench *harness) populate(entrant contender, count int) (*population, error) {
	// The tier grows with the entries, so that both processes are equally full.
	const bytesAllowedPerEntry = 2560
	running, err := bench.start(entrant, sizing{memoryMiB: max(16, count*bytesAllowedPerEntry/mebibyte)})
	if err != nil {
		return nil, err
	}
	filled := &population{
		server: running, name: commas(count),
		load: traffic{pattern: uniformKeys, prefix: taggedPrefix, keys: count, groups: groups},
	}
	log.Printf("entries: storing %s", filled.name)
	filled.payload, err = bench.payloadOf(filled.load.path(count / 2))
	if err != nil {
		return nil, err
	}
	return filled, running.explain(filled.store(bench))
}

func (filled *population) store(bench *harness) (err error) {
	residentBefore, err := filled.resident()
	if err != nil {
		return err
	}
	filled.empty, err = filled.collect()
	if err != nil {
		return err
	}
	if err := bench.fill(filled.server, filled.load); err != nil {
		return err
	}
	held, err := filled.admin.Metric("herdgate_memory_entries")
	if err != nil {
		return err
	}
	if held < float64(filled.load.keys) {
		return fmt.Errorf("only %.0f of %d entries are in memory", held, filled.load.keys)
	}
	// Each entry is served once, so that whatever a first hit builds is counted.
	if err := getAll(filled.address, traffic{}, filled.load.keys, filled.load.path); err != nil {
		return err
	}
	residentAfter, err := filled.resident()
	if err != nil {
		return err
	}
	filled.growth = residentAfter.anonymous - residentBefore.anonymous
	filled.full, err = filled.collect()
	return err
}

// payloadOf asks the origin itself for the size of a response, less its status line.
func (bench *harness) payloadOf(path string) (float64, error) {
	visitor, err := dial(bench.origin.address)
	if err != nil {
		return 0, err
	}
	defer visitor.close()
	if err := visitor.get(path); err != nil {
		return 0, err
	}
	size := len(visitor.response.Body())
	for name, value := range visitor.response.Header.All() {
		size += len(name) + len(": ") + len(value) + len("\r\n")
	}
	return float64(size), nil
}

func (filled *population) overhead() figure {
	return summarize(filled.growth/float64(filled.load.keys) - filled.payload)
}

func tabulateMemory(both []*population, result *section) {
	grid := table{
		Caption: "Bytes per entry in " + both[0].server.name + ".", Subject: "Entries",
		Columns: []column{{"Body and headers", 0}, {"Resident memory beyond them", 0}, {"Of all that, live heap", 0}},
	}
	for _, filled := range both {
		onHeap := (filled.full.live - filled.empty.live) / float64(filled.load.keys)
		grid.add(filled.name, summarize(filled.payload), filled.overhead(), summarize(onHeap))
	}
	result.Tables = append(result.Tables, grid)
	large := both[1]
	result.judge("Resident memory per entry beyond body and headers at "+large.name+", bytes", large.overhead(), atMost(256), 0)
}

// hitRounds interleaves rounds of uniformly drawn keys.
func (bench *harness) hitRounds(all []*population) (map[*population][]hitRound, error) {
	rounds := map[*population][]hitRound{}
	for number := range bench.roundsOr(judgedRounds) {
		for _, filled := range rotated(all, number) {
			taken, err := filled.hitRound(bench)
			if err != nil {
				return nil, filled.explain(err)
			}
			rounds[filled] = append(rounds[filled], taken)
		}
	}
	return rounds, nil
}

func (filled *population) hitRound(bench *harness) (hitRound, error) {
	before, err := filled.heapCounters()
	if err != nil {
		return hitRound{}, err
	}
	// No two rounds share a seed, or one would warm the very keys that a later one draws.
	filled.roundsRun++
	taken, err := bench.measure(filled.server, filled.load, bench.durationOr(entriesDuration), filled.roundsRun)
	if err != nil {
		return hitRound{}, err
	}
	after, err := filled.heapCounters()
	err = cmp.Or(err, memoryHits.checkCalls(taken.Requests, taken.originCalls, 0))
	if err == nil {
		err = bench.spotCheck(filled.server, filled.load, memoryHits)
	}
	during := heapCounters{after.allocated - before.allocated, after.collections - before.collections}
	return hitRound{taken, filled.full.amortized(taken, during), during.allocated / float64(taken.Requests)}, err
}

func (bench *harness) tabulateHits(both []*population, rounds map[*population][]hitRound, result *section) {
	grid := table{
		Caption: fmt.Sprintf("Hits on uniformly drawn keys. Median and range of %d × %s.", bench.roundsOr(judgedRounds), bench.durationOr(entriesDuration)),
		Subject: "Entries",
		Columns: []column{{"CPU per hit as measured, µs", 2}, {"With its share of collection, µs", 2}, {"Bytes allocated per hit", 0}, {"CPU of one collection, ms", 0}, {"p99, ms", 2}},
	}
	for _, filled := range both {
		read := func(value func(hitRound) float64) figure { return summarize(series(rounds[filled], value)...) }
		grid.add(filled.name, read(hitRound.cpuPerRequest), read(hitRound.withCollection),
			read(func(taken hitRound) float64 { return taken.allocatedPerHit }), summarize(milliseconds(filled.full.cpu)), read(hitRound.p99Milliseconds))
	}
	result.Tables = append(result.Tables, grid)
	small, large := both[0], both[1]
	result.judge(fmt.Sprintf("CPU per hit, collection included: %s ÷ %s entries", large.name, small.name),
		ratio(costs(rounds[large]), costs(rounds[small])), atMost(1.25), 2)
}
