// Package disk tests the disk tier through the real binary: restarts, kills, damage and a full disk.
package disk
