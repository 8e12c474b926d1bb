package rig

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"sync"
	"syscall"
)

// lifeline is the open end of the janitor's standard input. It must stay
// reachable: the garbage collector would close it.
var lifeline io.WriteCloser

// scratchRoot is a directory that disappears when this process ends, however it
// ends. A test binary has no exit hook, so a janitor process does the removal
// when it reads end-of-file from a pipe that only this process holds.
var scratchRoot = sync.OnceValues(func() (string, error) {
	root, err := os.MkdirTemp("", "herdgate-rig-")
	if err != nil {
		return "", err
	}
	janitor := exec.Command("sh", "-c", `read -r line; rm -rf -- "$1"`, "janitor", root)
	janitor.SysProcAttr = &syscall.SysProcAttr{Setpgid: true} // out of Ctrl-C's reach
	if lifeline, err = janitor.StdinPipe(); err == nil {
		err = janitor.Start()
	}
	if err != nil {
		_ = os.Remove(root)
		return "", fmt.Errorf("arrange the removal of %s: %w", root, err)
	}
	return root, nil
})

// ScratchDir makes a new directory that is removed when this process ends.
func ScratchDir() (string, error) {
	root, err := scratchRoot()
	if err != nil {
		return "", err
	}
	return os.MkdirTemp(root, "")
}
