package main

import (
	"fmt"
	"time"

	"github.com/prometheus/procfs"
	"golang.org/x/sys/unix"
)

// A processTree is the ids of a process and all its descendants.
type processTree []int

func treeOf(root int) (processTree, error) {
	all, err := procfs.AllProcs()
	if err != nil {
		return nil, err
	}
	children := map[int][]int{}
	for _, process := range all {
		// A process that ended since the listing has no status, and no children.
		if status, err := process.Stat(); err == nil {
			children[status.PPID] = append(children[status.PPID], process.PID)
		}
	}
	tree := processTree{root}
	for index := 0; index < len(tree); index++ {
		tree = append(tree, children[tree[index]]...)
	}
	return tree, nil
}

// cpuTimes is the user and system time of each living process.
type cpuTimes map[int]time.Duration

// cpu reads each process's CPU clock, which counts nanoseconds and includes
// threads that have ended. /proc/PID/stat counts only hundredths of a second.
func (tree processTree) cpu() cpuTimes {
	times := cpuTimes{}
	for _, id := range tree {
		// The clock id that clock_getcpuclockid(3) computes on Linux.
		clock := int32(^id<<3 | 2)
		var reading unix.Timespec
		if unix.ClockGettime(clock, &reading) == nil {
			times[id] = time.Duration(reading.Nano())
		}
	}
	return times
}

func (times cpuTimes) since(earlier cpuTimes) time.Duration {
	var spent time.Duration
	for id, reading := range times {
		spent += reading - earlier[id]
	}
	return spent
}

// residency is resident memory, in bytes.
type residency struct {
	// anonymous leaves out mapped files, such as the program and Varnish's log.
	anonymous float64
	// peak is the kernel's high-water mark of all of it, so no spike is missed.
	peak float64
}

func (tree processTree) resident() (residency, error) {
	var total residency
	for _, id := range tree {
		process, err := procfs.NewProc(id)
		if err != nil {
			return total, err
		}
		status, err := process.NewStatus()
		if err != nil {
			return total, err
		}
		total.anonymous += float64(status.RssAnon)
		total.peak += float64(status.VmHWM)
	}
	return total, nil
}

// waitIdle returns once no thread wants a core, several times in a row: the
// requests sent so far are answered or parked, and no collection is under way.
func (tree processTree) waitIdle() error {
	const looksNeeded = 3
	deadline := time.Now().Add(patience)
	for idleLooks := 0; idleLooks < looksNeeded; idleLooks++ {
		if time.Now().After(deadline) {
			return fmt.Errorf("process %d is still busy %s after its last request", tree[0], patience)
		}
		time.Sleep(time.Millisecond)
		if tree.busy() {
			idleLooks = -1
		}
	}
	return nil
}

func (tree processTree) busy() bool {
	for _, id := range tree {
		// What has ended is not busy, so errors need no handling.
		threads, _ := procfs.AllThreads(id)
		for _, thread := range threads {
			if status, err := thread.Stat(); err == nil && status.State == "R" {
				return true
			}
		}
	}
	return false
}
