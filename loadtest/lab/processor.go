package main

import (
	"fmt"
	"os"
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
	return times
}
