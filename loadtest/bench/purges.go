package main

import (
	"fmt"
	"strconv"

	"golang.org/x/sync/errgroup"
)

// flat is how far a cost may rise and still count as not growing. It is the
// bound that a hit has for ten times the entries.
const flat = 1.25

// A purgeKind spells the purge of that kind which covers a key.
type purgeKind struct {
	name  string
	query func(load traffic, key int) string
}

var purgeKinds = []purgeKind{
	{"url", func(load traffic, key int) string { return "url=" + load.path(key) }},
	{"tag", func(load traffic, key int) string { return "tag=group-" + strconv.Itoa(key%load.groups) }},
	{"prefix", func(load traffic, key int) string {
		return "prefix=" + load.prefix + strconv.Itoa(key%load.groups) + "/"
	}},
	{"all", func(traffic, int) string { return "all=true" }},
}

// hitsAfterPurges makes many purges that cover no stored entry, so every
// request afterwards should be the same hit as before, at the same cost.
func (bench *harness) hitsAfterPurges(both []*population, control *population, before map[*population][]hitRound, result *section) error {
	perKind := bench.scaled(5_000)
	for _, filled := range both {
		if err := filled.purgeAbsent(perKind); err != nil {
			return filled.explain(err)
		}
	}
	after, err := bench.hitRounds(append(both, control))
	if err != nil {
		return err
	}
	grid := table{
		Caption: fmt.Sprintf("The same hits after %s purges each of URLs, tags and prefixes that cover no entry.", commas(perKind)), Subject: "Entries",
		Columns: []column{{"CPU per hit with its share of collection, µs", 2}},
	}
	for _, filled := range both {
		grid.add(filled.name, summarize(costs(after[filled])...))
		rise := change(ratio(costs(before[filled]), costs(before[control])), ratio(costs(after[filled]), costs(after[control])))
		result.judge("CPU per hit at "+filled.name+": after ÷ before the purges, each against a process with none", rise, atMost(flat), 2)
	}
	grid.add(control.name+", never purged", summarize(costs(after[control])...))
	result.Tables = append(result.Tables, grid)
	return nil
}

// purgeAbsent purges URLs, tags and prefixes next to the stored ones.
func (filled *population) purgeAbsent(perKind int) error {
	absent := traffic{prefix: filled.load.prefix, groups: filled.load.groups + perKind}
	var group errgroup.Group
	group.SetLimit(16)
	for _, kind := range purgeKinds[:3] {
		for index := range perKind {
			group.Go(func() error {
				_, err := filled.purge(kind.query(absent, filled.load.groups+index))
				return err
			})
		}
		if err := group.Wait(); err != nil {
			return err
		}
	}
	return nil
}

// purgeLatency comes last, since it destroys the entries. Each purge by tag or
// prefix covers a group of its own, a hundredth of the entries.
func (bench *harness) purgeLatency(both []*population, result *section) error {
	const purges = groups / 2
	small, large := both[0], both[1]
	grid := table{
		Caption: fmt.Sprintf("From sending a purge to its confirmation, one replica. Median and range of %d.", purges), Subject: "Purge",
		Columns: []column{{"At " + small.name + ", ms", 3}, {"At " + large.name + ", ms", 3}},
	}
	for order, kind := range purgeKinds {
		took := map[*population][]float64{}
		for number := range purges {
			for _, filled := range rotated(both, number) {
				latency, err := filled.timePurge(bench, kind, order*purges+number)
				if err != nil {
					return filled.explain(fmt.Errorf("purge by %s: %w", kind.name, err))
				}
				took[filled] = append(took[filled], latency)
			}
		}
		grid.add(kind.name, summarize(took[small]...), summarize(took[large]...))
		result.judge(fmt.Sprintf("Median purge by %s: %s ÷ %s entries", kind.name, large.name, small.name),
			summarize(median(took[large])/median(took[small])), atMost(flat), 2)
	}
	result.Tables = append(result.Tables, grid)
	return nil
}

// timePurge returns milliseconds, having seen that the key was a hit before
// the purge and went to the origin after it.
func (filled *population) timePurge(bench *harness, kind purgeKind, key int) (float64, error) {
	visitor, err := dial(filled.address)
	if err != nil {
		return 0, err
	}
	defer visitor.close()
	path := filled.load.path(key)
	if err := visitor.get(path); err != nil {
		return 0, err
	}
	if err := bench.expectOne(filled.server, visitor, path, memoryHits); err != nil {
		return 0, err
	}
	took, err := filled.purge(kind.query(filled.load, key))
	if err != nil {
		return 0, err
	}
	return milliseconds(took), bench.expectOne(filled.server, visitor, path, fills)
}
