package rig

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"sync"
	"syscall"
)

// scratch is a directory that disappears when this process ends, however it
// ends. A test binary has no exit hook, so a janitor process does the removal
// when it reads end-of-file from a pipe that only this process holds.
type scratch struct {
	root string
	pipe io.WriteCloser // kept from the garbage collector, which would close it
}

var processScratch = sync.OnceValues(func() (*scratch, error) {
	root, err := os.MkdirTemp("", "herdgate-rig-")
	if err != nil {
		return nil, err
	}
	janitor := exec.Command("/bin/sh", "-c", `read -r line; command -p rm -rf -- "$1"`, "janitor", root)
	janitor.SysProcAttr = &syscall.SysProcAttr{Setpgid: true} // out of Ctrl-C's reach
	pipe, err := janitor.StdinPipe()
	if err == nil {
		err = janitor.Start()
	}
	if err != nil {
		_ = os.Remove(root)
		return nil, fmt.Errorf("arrange the removal of %s: %w", root, err)
	}
	return &scratch{root: root, pipe: pipe}, nil
})

// ScratchDir makes a new directory that is removed when this process ends.
func ScratchDir() (string, error) {
	shared, err := processScratch()
	if err != nil {
		return "", err
	}
	return os.MkdirTemp(shared.root, "")
}
