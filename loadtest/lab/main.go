// Command lab breaks an origin on demand and measures each of herdgate's defences. It drives real
// herdgate, redis-server and origin-stub processes on loopback, and writes NAME.json and NAME.svg
// for each experiment. docs/lab.md describes them.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"runtime"
	"syscall"
	"time"

	"github.com/herdgate/herdgate/test/rig"
)

// An experiment hands each report to lab.publish as it is ready.
type experiment struct {
	name string
	run  func(context.Context, *lab) error
}

var experiments = []experiment{
	{"stampede", stampede},
	{"replicas", replicas},
	{"avalanche", avalanche},
	{"xfetch", xfetch},
	{"swr", staleServing},
	{"coldstart", coldStart},
	{"writes", writes},
	{"penetration", penetration},
	{"tiers", tiers},
	{"sale", sale},
	{"slo", serviceLevel},
}

// lab is what the experiments share.
type lab struct {
	options
	proxyBinary, stubBinary string
	fleets                  []*fleet // started by the current experiment
	failedChecks            int
}

func main() {
	if len(os.Args) > 1 && os.Args[1] == writeBackCommand {
		exit(1, serveWriteBack(os.Args[2:]))
	}
	if len(os.Args) > 1 && os.Args[1] == controlCommand {
		exit(1, serveControl(os.Args[2:]))
	}
	options, err := parseOptions(os.Args[1:], os.Stdout)
	if errors.Is(err, flag.ErrHelp) {
		return
	}
	if err != nil {
		exit(2, err)
	}
	// One core is enough for the generator; a second would only be taken from what it measures.
	runtime.GOMAXPROCS(1)
	if err := (&lab{options: options}).run(); err != nil {
		exit(1, err)
	}
}

func exit(status int, err error) {
	fmt.Fprintln(os.Stderr, "lab:", err)
	os.Exit(status)
}

func (l *lab) run() error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	if err := l.prepare(); err != nil {
		return err
	}
	var failures []error
	for _, chosen := range l.chosen {
		began := time.Now()
		announce("== %s", chosen.name)
		err := chosen.run(ctx, l)
		for _, started := range l.fleets {
			started.stop()
		}
		l.fleets = nil
		if ctx.Err() != nil {
			return errors.New("interrupted")
		}
		if err != nil {
			failures = append(failures, fmt.Errorf("%s: %w", chosen.name, err))
		}
		announce("== %s took %.0f s\n", chosen.name, time.Since(began).Seconds())
	}
	if l.failedChecks > 0 {
		failures = append(failures, fmt.Errorf("checks that failed: %d", l.failedChecks))
	}
	return errors.Join(failures...)
}

func (l *lab) prepare() error {
	if _, err := exec.LookPath("redis-server"); err != nil {
		return errors.New("redis-server (7 or later) is not on PATH; get it with `apt install redis-server` or `brew install redis`")
	}
	if err := os.MkdirAll(l.out, 0o755); err != nil {
		return fmt.Errorf("-out: %w", err)
	}
	directory, err := rig.ScratchDir()
	if err != nil {
		return err
	}
	announce("building herdgate and origin-stub")
	l.proxyBinary, err = rig.Build(directory, ".")
	if err != nil {
		return err
	}
	l.stubBinary, err = rig.Build(directory, "./origin-stub")
	return err
}

// sized picks between an experiment's full and -quick size.
func sized[Size int | float64 | time.Duration](l *lab, full, quick Size) Size {
	if l.quick {
		return quick
	}
	return full
}
