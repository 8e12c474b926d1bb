package purgelog

import (
	"cmp"
	"math"
	"slices"
	"sync/atomic"
)

const (
	// The log keeps the latest patterns, up to this sum of their loads. That is maxPatterns of the usual size.
	maxPatternLoad   = 4 << 20
	maxPatterns      = 32 << 10
	leastPatternLoad = maxPatternLoad / maxPatterns

	// A pattern is filed under gramLength bytes that every match must contain.
	gramLength = 3
	gramBits   = 14
	// everyEntry is the bucket of the patterns that need no such bytes.
	everyEntry = 1 << gramBits
)

// patterns has the purges by regular expression. An entry is compared only with those that are newer than
// its last check and share some bytes with it, so a pattern that matches nothing costs most entries nothing.
type patterns struct {
	forURLs, forTags patternIndex
	// dropped is the tick of the last pattern that did not fit. It counts as a hard purge of everything.
	dropped atomic.Uint64

	// The log's mutex guards the rest.
	kept    []*pattern // oldest first
	byPurge map[Purge]*pattern
	// keptLoad is the sum for kept, and load the sum added since the log last signalled Advanced.
	keptLoad, load int
}

// patternIndex is read without a lock.
type patternIndex struct {
	latest atomic.Uint64
	// A bucket lists its patterns, oldest first. A published list is only ever appended to.
	buckets [everyEntry + 1]atomic.Pointer[[]*pattern]
}

func (x *patternIndex) bucket(number int) []*pattern {
	if list := x.buckets[number].Load(); list != nil {
		return *list
	}
	return nil
}

func bucketOf(gram string) int {
	return int((uint32(gram[0]) | uint32(gram[1])<<8 | uint32(gram[2])<<16) * 0x9e3779b1 >> (32 - gramBits))
}

// chooseBuckets returns buckets of which every match has at least one. It prefers those that few other
// patterns use, so that patterns which share a common part such as /product/ are filed under what differs.
func (x *patternIndex) chooseBuckets(p *pattern) []int {
	best, bestCost := []int{everyEntry}, math.MaxInt
	for _, literals := range p.needs {
		if literals.shortest() < gramLength {
			continue
		}
		var chosen []int
		cost := 0
		for _, literal := range literals {
			emptiest := bucketOf(literal)
			for i := 1; i+gramLength <= len(literal); i++ {
				if next := bucketOf(literal[i:]); len(x.bucket(next)) <= len(x.bucket(emptiest)) {
					emptiest = next
				}
			}
			chosen, cost = append(chosen, emptiest), cost+1+len(x.bucket(emptiest))
		}
		if cost <= bestCost {
			best, bestCost = chosen, cost
		}
	}
	slices.Sort(best)
	return slices.Compact(best)
}

// without returns a list that lacks p, and leaves the one given as it is.
func without(list []*pattern, p *pattern) []*pattern {
	if i := slices.Index(list, p); i > 0 {
		return slices.Concat(list[:i], list[i+1:])
	}
	return list[1:]
}

func (all *patterns) indexFor(kind Selector) *patternIndex {
	if kind == ByTagPattern {
		return &all.forTags
	}
	return &all.forURLs
}

// add keeps p, and drops the oldest patterns that no longer fit. It reports whether p replaces an equal pattern.
func (all *patterns) add(p *pattern, tick uint64) (repeated bool) {
	if all.byPurge == nil {
		all.byPurge = map[Purge]*pattern{}
	}
	index, earlier := all.indexFor(p.purge.Selector), all.byPurge[p.purge]
	p.tick = tick
	if earlier == nil {
		p.buckets = index.chooseBuckets(p)
		all.keptLoad, all.load = all.keptLoad+p.load, all.load+p.load
	} else {
		// It takes the earlier one's place in each list in one step, so that no reader misses both.
		p.buckets, p.compile = earlier.buckets, earlier.compile
		all.kept = slices.DeleteFunc(all.kept, func(other *pattern) bool { return other == earlier })
	}
	for _, number := range p.buckets {
		list := index.bucket(number)
		if earlier != nil {
			list = without(list, earlier)
		}
		list = append(list, p)
		index.buckets[number].Store(&list)
	}
	index.latest.Store(tick)
	all.kept, all.byPurge[p.purge] = append(all.kept, p), p
	for all.keptLoad > maxPatternLoad {
		all.dropOldest()
	}
	return earlier != nil
}

func (all *patterns) dropOldest() {
	p := all.kept[0]
	all.dropped.Store(max(all.dropped.Load(), p.tick)) // first, so that a reader that misses p sees this
	index := all.indexFor(p.purge.Selector)
	for _, number := range p.buckets {
		list := without(index.bucket(number), p)
		index.buckets[number].Store(&list)
	}
	delete(all.byPurge, p.purge)
	all.kept[0], all.kept, all.keptLoad = nil, all.kept[1:], all.keptLoad-p.load
}

// wasReplaced reports whether the pattern of this tick has given its place to a repeat.
func (all *patterns) wasReplaced(tick uint64) bool {
	_, kept := slices.BinarySearchFunc(all.kept, tick, func(p *pattern, tick uint64) int { return cmp.Compare(p.tick, tick) })
	return !kept && tick > all.dropped.Load()
}

func (all *patterns) match(found *Matches, key, tags string) {
	entry := candidate{key: key, tags: tags}
	for _, kind := range [...]Selector{ByPattern, ByTagPattern} {
		if index := all.indexFor(kind); index.latest.Load() > found.since {
			var space [32]*pattern
			for _, p := range index.appendNewer(space[:0], entry.text(kind), found.since) {
				if found.Hard <= 1 && p.matches(&entry) {
					found.add(p.purge.SoftAt, p.purge.Deadline)
				}
			}
		}
	}
	if all.dropped.Load() > found.since {
		found.Hard++
	}
}

// appendNewer lists, once each, the patterns after the tick since that may be found in text.
func (x *patternIndex) appendNewer(newer []*pattern, text string, since uint64) []*pattern {
	var visited [everyEntry/64 + 1]uint64
	visit := func(number int) {
		if visited[number/64]&(1<<(number%64)) != 0 {
			return
		}
		visited[number/64] |= 1 << (number % 64)
		list := x.bucket(number)
		for i := len(list) - 1; i >= 0 && list[i].tick > since; i-- {
			newer = append(newer, list[i])
		}
	}
	visit(everyEntry)
	for i := 0; i+gramLength <= len(text); i++ {
		visit(bucketOf(text[i:]))
	}
	slices.SortFunc(newer, func(a, b *pattern) int { return cmp.Compare(b.tick, a.tick) })
	return slices.Compact(newer)
}
