// Package compat checks that this checkout keeps what each release
// (rig.Releases) promised: its Go API, settings, file keys, commands, admin
// routes, metrics, and what it stored in Redis and on disk. Additions pass.
//
// The tests read recordings in testdata/COMMIT, so they need no git history.
// Those with the build tag "upgrade" build the releases: `make upgrade` runs
// each in one fleet with this checkout, and after a new release
//
//	go test ./test/compat -tags upgrade -run TestRecord -record
//
// adds the recordings of rig.ReleasedCommit. The lists of settings, commands and
// routes are written by hand, and `make upgrade` checks them against the binaries.
package compat
