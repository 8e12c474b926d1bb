package audit

// Three calls cannot tell a page that depends on a cookie from one that shows one of two banners at random. So
// each spot has a score, for its URL and for the site. A check that finds a difference there adds its weight. A check
// that sees the spot change between two equal requests takes noiseWeight off.
const (
	weakWeight    = 1
	firmWeight    = 3
	certainWeight = 8
	noiseWeight   = 8

	// A difference is believed at siteThreshold for the site, or at urlThreshold for its URL whatever other URLs do.
	siteThreshold = 3
	urlThreshold  = 8
	maxScore      = 24
	// maxScores bounds each of the two tables, and maxSpots what one check adds to them.
	maxScores = 1 << 14
	maxSpots  = 64
)

// thresholdFor is urlThreshold in checks that are not certain. Such a check of a changed page has firmWeight.
func thresholdFor(kind Result) int8 {
	if kind == ChangedWithoutPurge {
		return urlThreshold * firmWeight
	}
	return urlThreshold
}

type evidence struct{ site, url scores }

// scores starts again when it is full.
type scores map[uint64]int8

func (s *scores) add(key uint64, weight int) {
	if *s == nil || len(*s) >= maxScores {
		*s = scores{}
	}
	(*s)[key] = int8(min(max(int((*s)[key])+weight, -maxScore), maxScore))
}

func scoreKeys(kind Result, url uint64, at spot) (forSite, forURL uint64) {
	forSite = mix(hash(string(kind)), mix(at.place, at.label))
	return forSite, mix(forSite, url)
}

func (e *evidence) add(kind Result, url uint64, list []spot, weight int) {
	for _, at := range list {
		forSite, forURL := scoreKeys(kind, url, at)
		e.site.add(forSite, weight)
		e.url.add(forURL, weight)
	}
}

// addNoise also counts against the wider spots of the same place, where noise covers those.
func (e *evidence) addNoise(url uint64, noise spots) {
	all := spots{}
	for at := range noise {
		all[at] = true
		if at.label == wholePlace || at.label == someWords {
			all[spot{at.place, wholePlace}], all[spot{at.place, someWords}] = true, true
		}
	}
	e.add(DiffersByVisitor, url, all.some(), -noiseWeight)
	e.add(ChangedWithoutPurge, url, all.some(), -noiseWeight)
}

type belief uint8

const (
	refuted belief = iota
	open
	believed
)

// judge returns the strongest belief in a difference at any of these spots.
func (e *evidence) judge(kind Result, url uint64, list []spot) (strongest belief) {
	for _, at := range list {
		forSite, forURL := scoreKeys(kind, url, at)
		switch site, own := e.site[forSite], e.url[forURL]; {
		case own >= thresholdFor(kind), own > 0 && site >= siteThreshold:
			return believed
		case own > 0, own == 0 && site >= 0:
			strongest = open
		}
	}
	return strongest
}

// doubts reports whether a finding's spots have since been seen to change by themselves.
func (e *evidence) doubts(kind Result, url uint64, list []spot) bool {
	for _, at := range list {
		forSite, forURL := scoreKeys(kind, url, at)
		if site, own := e.site[forSite], e.url[forURL]; own >= thresholdFor(kind) || own >= 0 && site >= 0 {
			return false
		}
	}
	return true
}
