package audit

import (
	"cmp"
	"maps"
	"slices"
)

// spot is where two pages differ: a place, and the label of a value there, or one of the two constants below.
type spot struct{ place, label uint64 }

const (
	// wholePlace means that the place has another number of tokens.
	wholePlace = iota
	// someWords means that a word in it is another word.
	someWords
)

// spots is a set.
type spots map[spot]bool

// differences returns the spots at which b differs from a.
func differences(a, b page) spots {
	found := spots{}
	for place := range b {
		if a[place] == nil {
			found[spot{place, wholePlace}] = true
		}
	}
	for place, tokens := range a {
		others := b[place]
		if len(tokens) != len(others) {
			found[spot{place, wholePlace}] = true
			continue
		}
		for i, own := range tokens {
			switch other := others[i]; {
			case own.text == other.text, own.kind == kindRandom, other.kind == kindRandom:
			case own.kind == kindWord:
				found[spot{place, someWords}] = true
			default:
				found[spot{place, own.label}] = true
			}
		}
	}
	return found
}

// covers reports whether s has a difference at this spot, or one that could cause it.
func (s spots) covers(at spot) bool {
	return s[at] || s[spot{at.place, wholePlace}] || at.label == wholePlace && s[spot{at.place, someWords}]
}

// where returns the spots that keep accepts.
func (s spots) where(keep func(spot) bool) spots {
	kept := spots{}
	for at := range s {
		if keep(at) {
			kept[at] = true
		}
	}
	return kept
}

// inWords reports whether more than numbers differ.
func (s spots) inWords() bool {
	return len(s.where(func(at spot) bool { return at.label == wholePlace || at.label == someWords })) > 0
}

// some returns up to maxSpots of the spots, and the same ones each time.
func (s spots) some() []spot {
	sorted := slices.SortedFunc(maps.Keys(s), func(a, b spot) int { return cmp.Or(cmp.Compare(a.place, b.place), cmp.Compare(a.label, b.label)) })
	return slices.Clone(sorted[:min(len(sorted), maxSpots)])
}
