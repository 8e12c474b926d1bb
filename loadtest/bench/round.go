package main

import (
	"fmt"
	"log"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"
)

// A round is one run of wrk or h2load against one server.
type round struct {
	wrkOutcome
	cpu, redisCPU time.Duration
	originCalls   int64
}

func (taken round) perRequest(spent time.Duration) float64 {
	return microseconds(spent) / float64(taken.Requests)
}

func (taken round) cpuPerRequest() float64      { return taken.perRequest(taken.cpu) }
func (taken round) redisCPUPerRequest() float64 { return taken.perRequest(taken.redisCPU) }
func (taken round) perCPUSecond() float64       { return float64(taken.Requests) / taken.cpu.Seconds() }
func (taken round) perSecond() float64 {
	return float64(taken.Requests) / float64(taken.Microseconds) * 1e6
}
func (taken round) p99Milliseconds() float64 { return float64(taken.P99) / 1e3 }

func microseconds(span time.Duration) float64 { return float64(span) / float64(time.Microsecond) }
func milliseconds(span time.Duration) float64 { return float64(span) / float64(time.Millisecond) }

func (bench *harness) generate(running *server, load traffic, duration time.Duration, seed int) (wrkOutcome, error) {
	if load.protocol == overHTTP2 {
		return runH2load(bench.scratch, running.address, load, duration)
	}
	return runWrk(bench.script, running.address, load, duration, seed)
}

// measure runs a round. Work that the server puts off past the last response,
// such as a collection under way, is charged to the round.
func (bench *harness) measure(running *server, load traffic, duration time.Duration, seed int) (round, error) {
	tree, err := running.tree()
	if err != nil {
		return round{}, err
	}
	var redis processTree
	if running.redis != nil {
		redis = processTree{running.redis.PID()}
	}
	if err := tree.waitIdle(); err != nil {
		return round{}, err
	}
	callsBefore, redisBefore, before := bench.origin.calls.Load(), redis.cpu(), tree.cpu()
	outcome, err := bench.generate(running, load, duration, seed)
	if err != nil {
		return round{}, err
	}
	// Fetches outlive wrk's connections, and the server looks idle while they wait for Redis or the origin.
	for calls := int64(-1); calls != bench.origin.calls.Load(); {
		calls = bench.origin.calls.Load()
		time.Sleep(50 * time.Millisecond)
		if err := tree.waitIdle(); err != nil {
			return round{}, err
		}
	}
	taken := round{outcome, tree.cpu().since(before), redis.cpu().since(redisBefore), bench.origin.calls.Load() - callsBefore}
	if taken.cpu <= 0 {
		return round{}, fmt.Errorf("no CPU time could be read for processes %v", tree)
	}
	return taken, nil
}

// profile runs one more round under perf record, if -perf names this server.
// The round is not counted, since sampling costs the server time.
func (bench *harness) profile(label string, running *server, load traffic, duration time.Duration) error {
	if running.name != bench.perf {
		return nil
	}
	tree, err := running.tree()
	if err != nil {
		return err
	}
	path := filepath.Join(bench.output, label+"."+running.name+".perf")
	var group errgroup.Group
	group.Go(func() error {
		output, err := exec.Command(perfProgram.command, "record", "-g", "--output", path, "--pid", strings.ReplaceAll(joinNames(tree, strconv.Itoa), " ", ""),
			"--", "sleep", strconv.Itoa(int(duration.Seconds()))).CombinedOutput()
		if err != nil {
			return fmt.Errorf("perf record: %w: %s", err, output)
		}
		log.Printf("read the profile with: perf report --no-children -i %s", path)
		return nil
	})
	group.Go(func() error {
		_, err := bench.generate(running, load, duration, 0)
		return err
	})
	return group.Wait()
}
