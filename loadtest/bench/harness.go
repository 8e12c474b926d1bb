package main

import (
	"errors"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"sync"

	"github.com/prometheus/procfs"
	"golang.org/x/sys/unix"

	"github.com/herdgate/herdgate/test/rig"
)

// The harness holds what all workloads share, and ends what they start.
type harness struct {
	options
	// serverCore runs the contenders. loadCore runs all else: wrk, Redis and
	// this process, which is the origin.
	serverCore, loadCore        string
	floorBinary, releasedBinary string
	scratch                     string
	scratchInMemory             bool
	script                      string
	origin                      *origin

	mutex    sync.Mutex
	cleanups []func()
}

func newHarness(chosen options) (*harness, error) {
	if runtime.GOOS != "linux" {
		return nil, errors.New("the benchmark needs Linux, to pin processes and read their CPU time")
	}
	bench := &harness{options: chosen}
	// Building comes before pinning, to have both cores.
	for _, step := range []func() error{bench.findPrograms, bench.build, bench.pin, bench.makeScratch} {
		if err := step(); err != nil {
			return nil, err
		}
	}
	var err error
	bench.origin, err = startOrigin()
	if err != nil {
		return nil, errors.Join(err, os.RemoveAll(bench.scratch))
	}
	return bench, nil
}

func (bench *harness) build() (err error) {
	bench.output, err = filepath.Abs(bench.output)
	if err != nil {
		return err
	}
	if err := os.MkdirAll(bench.output, 0o755); err != nil {
		return fmt.Errorf("-out: %w", err)
	}
	// The binaries stay beside the profiles, since perf report reads their symbols.
	bench.floorBinary, err = rig.Build(bench.output, "./loadtest/bench/floor")
	if err != nil {
		return err
	}
	if err := bench.buildReleased(); err != nil {
		return err
	}
	if bench.binary != "" {
		bench.binary, err = exec.LookPath(bench.binary)
		if err != nil {
			return fmt.Errorf("-binary: %w", err)
		}
	} else if len(bench.among(everyHerdgate)) > 0 {
		bench.binary, err = rig.Build(bench.output, ".")
	}
	return err
}

// buildReleased leaves the released commit out if it cannot be built and was not asked for by name.
func (bench *harness) buildReleased() (err error) {
	if !slices.ContainsFunc(bench.workloads, func(each workload) bool { return slices.Contains(each.contenders, released) }) ||
		len(bench.among([]string{released})) == 0 {
		return nil
	}
	bench.releasedBinary, err = rig.BuildReleased()
	if err == nil || bench.contendersNamed {
		return err
	}
	log.Printf("leaving out %s: %v", released, err)
	bench.contenders = slices.DeleteFunc(bench.contenders, func(each contender) bool { return each.name == released })
	return nil
}

// pin moves this process, and so all it starts, to the load core.
func (bench *harness) pin() error {
	self, err := procfs.Self()
	if err != nil {
		return err
	}
	status, err := self.NewStatus()
	if err != nil {
		return err
	}
	cores := status.CpusAllowedList
	if len(cores) < 2 {
		return fmt.Errorf("the benchmark needs two cores, and may use only %v", cores)
	}
	bench.serverCore, bench.loadCore = strconv.FormatUint(cores[0], 10), strconv.FormatUint(cores[1], 10)
	runtime.GOMAXPROCS(1)
	if output, err := exec.Command("taskset", "--all-tasks", "--cpu-list", "--pid", bench.loadCore, strconv.Itoa(self.PID)).CombinedOutput(); err != nil {
		return fmt.Errorf("taskset: %w: %s", err, output)
	}
	return nil
}

// makeScratch prefers a memory file system, so that no disk slows nginx's
// cache files or Varnish's log. Varnish also runs its compiled rules from there.
func (bench *harness) makeScratch() (err error) {
	const sharedMemory, noExecFlag, spaceNeeded = "/dev/shm", 8, 2 << 30
	parent := ""
	var system unix.Statfs_t
	if unix.Statfs(sharedMemory, &system) == nil && system.Flags&noExecFlag == 0 && system.Bavail*uint64(system.Bsize) >= spaceNeeded {
		parent, bench.scratchInMemory = sharedMemory, true
	}
	bench.scratch, err = os.MkdirTemp(parent, "herdgate-bench-")
	if err != nil {
		return err
	}
	bench.script = filepath.Join(bench.scratch, "traffic.lua")
	// Started by root, nginx and Varnish work as other users, who must get in.
	return errors.Join(os.Chmod(bench.scratch, 0o755), os.WriteFile(bench.script, trafficScript, 0o644))
}

// among returns the chosen contenders that have one of the names.
func (bench *harness) among(names []string) []contender {
	return slices.DeleteFunc(slices.Clone(bench.contenders), func(each contender) bool { return !slices.Contains(names, each.name) })
}

// later adds a step to the end of the current workload.
func (bench *harness) later(cleanup func()) {
	bench.mutex.Lock()
	defer bench.mutex.Unlock()
	bench.cleanups = append(bench.cleanups, cleanup)
}

// stopAll ends what the current workload started, newest first.
func (bench *harness) stopAll() {
	bench.mutex.Lock()
	defer bench.mutex.Unlock()
	bench.runCleanups()
}

func (bench *harness) runCleanups() {
	for _, cleanup := range slices.Backward(bench.cleanups) {
		cleanup()
	}
	bench.cleanups = nil
}

// close keeps the mutex, so that an interrupted workload can neither start more
// servers nor go on to save its broken figures.
func (bench *harness) close() {
	bench.mutex.Lock()
	bench.runCleanups()
	bench.origin.close()
	if err := os.RemoveAll(bench.scratch); err != nil {
		log.Print(err)
	}
}
