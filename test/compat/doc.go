// Package compat checks that this checkout keeps what the released commit
// (rig.ReleasedCommit) promised: its Go API, settings, commands, admin routes,
// metrics, and what it stored in Redis. Additions pass.
//
// The tests read recordings in testdata, so they need no git history. Those
// with the build tag "upgrade" build the released commit: `make upgrade` runs
// it in one fleet with this checkout, and after a new release
//
//	go test ./test/compat -tags upgrade -run TestRecord -record
//
// renews the recordings. The lists of settings, commands and routes are
// written by hand, and `make upgrade` checks them against the released binary.
package compat
