package main

import (
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"strconv"
	"time"

	"github.com/prometheus/procfs"
)

// processorTime is the user and system time that one process has used.
type processorTime struct {
	name string
	used time.Duration
}

// processorTimes shows where the machine's time goes. It is empty on a system without /proc.
func (f *fleet) processorTimes() []processorTime {
	var times []processorTime
	add := func(name string, pid int) {
		process, err := procfs.NewProc(pid)
		if err != nil {
			return
		}
		if stat, err := process.Stat(); err == nil {
			times = append(times, processorTime{name, time.Duration(stat.CPUTime() * float64(time.Second))})
		}
	}
	add("generator", os.Getpid())
	for index, proxy := range f.proxies {
		add(fmt.Sprintf("herdgate %d", index+1), proxy.PID())
	}
	for _, balancer := range f.others {
		add("balancer", balancer.PID())
	}
	add("Redis", f.redis[0].PID())
	add("origin", f.stub.PID())
	if system, err := procfs.NewDefaultFS(); err == nil {
		if stat, err := system.Stat(); err == nil {
			times = append(times, processorTime{"withheld by the hypervisor", time.Duration(stat.CPUTotal.Steal * float64(time.Second))})
		}
	}
	return times
}

// separateCores gives the generator and a lone server one each of two cores, until undo is called. Left
// to the scheduler they share a core by turns, and the server's idle threads spin on the generator's time.
func separateCores(server int) (undo func(), done bool) {
	pin := func(pid int, cores string) bool {
		return exec.Command("taskset", "--all-tasks", "--cpu-list", "--pid", cores, strconv.Itoa(pid)).Run() == nil
	}
	if runtime.NumCPU() != 2 || !pin(server, "1") {
		return func() {}, false
	}
	return func() { pin(os.Getpid(), "0,1") }, pin(os.Getpid(), "0")
}
