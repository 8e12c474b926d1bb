package advisor

import (
	"cmp"
	"iter"
	"slices"
)

// pageState says whether a page's responses can be compared.
type pageState uint8

const (
	steady pageState = iota
	// edited: the page changed at one moment or a few, for everyone.
	edited
	// unstable: equal requests get different responses, because of a timestamp, a nonce or a field that Vary omits.
	unstable
)

// page has a window's whole responses for one page, in the order of their arrival.
type page struct {
	place
	samples []*sample
	// distinct has one sample for each request, in an order that has nothing to do with time.
	distinct []*sample
	state    pageState
	// issuesOwnCookies says that the cookies which the page sets differ, so the bodies that come with them may too.
	issuesOwnCookies bool
	// repeats says that two of its responses are equal.
	repeats bool
	// perSession says that the page's differences are put down to cookies that make none elsewhere.
	perSession bool
}

// outcome is what two samples of the page must share to count as the same response.
func (p *page) outcome(s *sample) id {
	if s.issued != 0 && p.issuesOwnCookies {
		return s.head
	}
	return s.digest
}

// groupBy splits items by key, and keeps their order within a group and the order of the groups' first items.
func groupBy[T any, K comparable](items []T, key func(T) K) (groups [][]T) {
	if len(items) == 1 {
		return [][]T{items}
	}
	index := map[K]int{}
	for _, item := range items {
		k := key(item)
		at, known := index[k]
		if !known {
			at, index[k] = len(groups), len(groups)
			groups = append(groups, nil)
		}
		groups[at] = append(groups[at], item)
	}
	return groups
}

// alike splits samples into groups that have the same values for the features that keep accepts.
func alike(samples []*sample, keep func(feature) bool) [][]*sample {
	return groupBy(samples, func(s *sample) id { return s.features.hashOf(keep) })
}

func pagesOf(samples []*sample) (pages []*page) {
	whole := slices.DeleteFunc(slices.Clone(samples), func(s *sample) bool { return !s.whole })
	for _, samples := range groupBy(whole, func(s *sample) id { return s.page }) {
		p := &page{place: samples[0].place, samples: samples}
		var issued few
		for _, s := range samples {
			if s.issued != 0 {
				issued.add(s.issued)
			}
		}
		p.issuesOwnCookies = issued.len() > 1
		p.repeats = len(groupBy(samples, p.outcome)) < len(samples)
		for _, same := range groupBy(samples, func(s *sample) id { return s.request }) {
			p.distinct = append(p.distinct, same[0])
			if !p.agree(same) {
				p.state = unstable
			}
		}
		slices.SortFunc(p.distinct, func(a, b *sample) int { return cmp.Compare(a.request, b.request) })
		pages = append(pages, p)
	}
	return pages
}

func (p *page) agree(samples []*sample) bool {
	return !slices.ContainsFunc(samples, func(s *sample) bool { return p.outcome(s) != p.outcome(samples[0]) })
}

// neighbours yields each sample with the next. If any two of a group differ, two neighbours do.
func neighbours(group []*sample) iter.Seq2[*sample, *sample] {
	return func(yield func(a, b *sample) bool) {
		for i := 1; i < len(group) && yield(group[i-1], group[i]); i++ {
		}
	}
}

// versions splits a group by response. It reports false if a response came back after another had followed it.
func (p *page) versions(group []*sample) (versions [][]*sample, inOrder bool) {
	changes := 0
	for a, b := range neighbours(group) {
		if p.outcome(a) != p.outcome(b) {
			changes++
		}
	}
	versions = groupBy(group, p.outcome)
	return versions, changes == len(versions)-1
}

// wasEdited reports whether all the page's differences are changes over time. It needs a group of requests with the same
// deciding features that witnesses each change, and no group with more versions than that one.
func (p *page) wasEdited(deciding func(feature) bool) bool {
	most, witnessed := 0, 0
	for _, group := range alike(p.samples, deciding) {
		versions, inOrder := p.versions(group)
		if !inOrder {
			return false
		}
		most = max(most, len(versions))
		if len(versions) > max(witnessed, 1) && p.witnesses(versions) {
			witnessed = len(versions)
		}
	}
	return witnessed == most
}

// witnesses reports whether enough requests got each version, and no name could have chosen between one and the next.
func (p *page) witnesses(versions [][]*sample) bool {
	least := 4
	if p.state == unstable { // one request has got two responses, so the page does change by itself
		least = 2
	}
	for i, version := range versions {
		requests := groupBy(version, func(s *sample) id { return s.request })
		if len(version) < least || p.state == steady && len(requests) < least || i > 0 && anyNameSeparates(versions[i-1], version) {
			return false
		}
	}
	return true
}

// anyNameSeparates reports whether a name has one value, or is absent, throughout one version and never so in the other.
func anyNameSeparates(before, after []*sample) bool {
	separates := func(these, others []*sample) bool {
		// Such a name differs between the first of these and every one of the others, and within these never.
		differing := map[id]int{}
		for _, other := range others {
			for f := range differences(these[0].features, other.features) {
				differing[f.name]++
			}
		}
		for a, b := range neighbours(these) {
			for f := range differences(a.features, b.features) {
				delete(differing, f.name)
			}
		}
		for _, count := range differing {
			if count == len(others) {
				return true
			}
		}
		return false
	}
	return separates(before, after) || separates(after, before)
}
