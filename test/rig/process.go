package rig

import (
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"time"
)

const (
	startTimeout = 60 * time.Second
	stopTimeout  = 45 * time.Second
	pollInterval = 10 * time.Millisecond
)

// Process is a child process. On Linux it dies with its parent. Its methods may
// be called from several goroutines.
type Process struct {
	name    string
	args    []string
	env     []string
	output  transcript
	current atomic.Pointer[life]
}

// life is one run of a Process, from start to exit.
type life struct {
	process *os.Process
	exited  chan struct{}
	err     error // set before exited is closed
}

// Start runs a program. Its environment is the caller's without any HERDGATE_*
// variable, plus env ("NAME=value").
func Start(name string, args, env []string) (*Process, error) {
	process := &Process{name: name, args: args, env: env}
	if err := process.launch(); err != nil {
		return nil, err
	}
	return process, nil
}

func (p *Process) launch() error {
	command := exec.Command(p.name, p.args...)
	command.Env = append(inheritedEnvironment(), p.env...)
	command.Stdout, command.Stderr = &p.output, &p.output
	command.SysProcAttr = dieWithParent()
	command.WaitDelay = time.Second // a grandchild may keep the output pipe open

	started := make(chan error)
	go func() {
		// The kernel kills the child when the thread that started it ends.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		if err := command.Start(); err != nil {
			started <- fmt.Errorf("start %s: %w", p.name, err)
			return
		}
		run := &life{process: command.Process, exited: make(chan struct{})}
		p.current.Store(run)
		started <- nil
		run.err = command.Wait()
		close(run.exited)
	}()
	return <-started
}

func inheritedEnvironment() []string {
	environment := slices.DeleteFunc(os.Environ(), func(variable string) bool {
		return strings.HasPrefix(variable, "HERDGATE_") || strings.HasPrefix(variable, "OTEL_")
	})
	// Otherwise a program built with -race sleeps for a second before it exits,
	// and the caller's GORACE could send its reports where nobody looks.
	return append(environment, "GORACE=atexit_sleep_ms=0")
}

// PID returns the process id.
func (p *Process) PID() int { return p.current.Load().process.Pid }

// Signal sends a signal.
func (p *Process) Signal(signal os.Signal) error { return p.current.Load().process.Signal(signal) }

// Freeze suspends the process. Its sockets stay open and silent.
func (p *Process) Freeze() error { return p.Signal(syscall.SIGSTOP) }

// Thaw resumes a frozen process.
func (p *Process) Thaw() error { return p.Signal(syscall.SIGCONT) }

// Kill ends the process at once, if it still runs, and waits until it is gone.
func (p *Process) Kill() {
	run := p.current.Load()
	_ = run.process.Kill() // fails only if it has already exited
	<-run.exited
}

// Stop sends SIGTERM and returns what Wait does. A process that ignores the
// signal is killed in the end, and that is an error.
func (p *Process) Stop() error {
	run := p.current.Load()
	_ = run.process.Signal(syscall.SIGTERM) // fails only if it has already exited
	_ = run.process.Signal(syscall.SIGCONT)
	select {
	case <-run.exited:
		return run.err
	case <-time.After(stopTimeout):
		p.Kill()
		return fmt.Errorf("%s still ran %s after SIGTERM", p.name, stopTimeout)
	}
}

// Wait blocks until the process exits. The error is nil for exit status 0, and
// otherwise an *exec.ExitError.
func (p *Process) Wait() error {
	run := p.current.Load()
	<-run.exited
	return run.err
}

// Output returns the last megabytes of standard output and standard error,
// across restarts.
func (p *Process) Output() string { return p.output.String() }

// Raced reports whether the race detector has complained in this process.
func (p *Process) Raced() bool { return strings.Contains(p.Output(), raceMarker) }

func (p *Process) running() bool {
	select {
	case <-p.current.Load().exited:
		return false
	default:
		return true
	}
}

// Await polls ready until it returns nil. If the process exits first, or takes
// a minute, it is killed and the error holds its output.
func (p *Process) Await(ready func() error) error {
	deadline := time.Now().Add(startTimeout)
	for {
		err := ready()
		switch {
		case err == nil:
			return nil
		case !p.running():
			return fmt.Errorf("%s exited before it was ready (%v):\n%s", p.name, p.Wait(), p.Output())
		case time.Now().After(deadline):
			p.Kill()
			return fmt.Errorf("%s was not ready in %s: %w\n%s", p.name, startTimeout, err, p.Output())
		}
		time.Sleep(pollInterval)
	}
}
