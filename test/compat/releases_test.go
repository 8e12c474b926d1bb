package compat

import (
	"path/filepath"
	"slices"
	"testing"

	"github.com/herdgate/herdgate/test/rig"
)

// The keys of the tables that say what each release added.
const (
	first  = rig.FirstRelease
	second = "a50e007"
)

// upTo joins what a release and those before it added.
func upTo[T any](release string, added map[string][]T) (all []T) {
	for _, commit := range rig.Releases[:slices.Index(rig.Releases, release)+1] {
		all = append(all, added[commit]...)
	}
	return all
}

func forEachRelease(t *testing.T, test func(t *testing.T, release string)) {
	for _, release := range rig.Releases {
		t.Run(release, func(t *testing.T) { test(t, release) })
	}
}

func recording(release, name string) string { return filepath.Join("testdata", release, name) }
