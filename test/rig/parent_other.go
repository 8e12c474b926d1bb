//go:build !linux

package rig

import "syscall"

// Only Linux can tie a child's life to its parent's. Elsewhere a child ends
// with its test's clean-up, or with the Ctrl-C that ends the parent.
func dieWithParent() *syscall.SysProcAttr { return nil }
