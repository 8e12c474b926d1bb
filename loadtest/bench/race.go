package main

import (
	"fmt"
	"slices"
	"strconv"
	"time"
)

// A race is a workload in which contenders take turns under the same traffic.
type race struct {
	traffic  traffic
	expect   expectation
	noRedis  bool
	rounds   int
	duration time.Duration
	goals    []goal
}

// A goal bounds the ratio of one contender's measure to another's.
type goal struct {
	subject string
	measure measure
	against string
	bound   bound
}

type measure struct {
	name string
	read func(round) float64
}

var (
	efficiency  = measure{"Requests per CPU second", round.perCPUSecond}
	cost        = measure{"CPU per request", round.cpuPerRequest}
	tailLatency = measure{"p99", round.p99Milliseconds}
)

// A runner is a server and what it has shown so far.
type runner struct {
	*server
	rounds []round
	// growth is the resident bytes that filling added.
	growth float64
}

// run drops a contender that fails a check, and goes on with the others.
func (contest race) run(bench *harness, entrants []contender, result *section) error {
	contest.rounds, contest.duration = bench.roundsOr(contest.rounds), bench.durationOr(contest.duration)
	if contest.traffic.pattern == zipfKeys {
		contest.traffic.keys = bench.scaled(contest.traffic.keys)
	}
	var field []*runner
	for _, entrant := range entrants {
		if entered, err := contest.enter(bench, entrant); err != nil {
			result.fail(err)
		} else {
			field = append(field, entered)
		}
	}
	for number := range contest.rounds {
		for _, next := range rotated(field, number) {
			if err := contest.turn(bench, next, number); err != nil {
				result.fail(next.explain(err))
				field = slices.DeleteFunc(field, func(each *runner) bool { return each == next })
			}
		}
	}
	contest.tabulate(field, result)
	for _, next := range field {
		if err := bench.profile(result.Workload, next.server, contest.part(next, "profile"), contest.duration); err != nil {
			return err
		}
	}
	return nil
}

// part is a runner's traffic in one part of the race. Parts share no new keys.
func (contest race) part(next *runner, name string) traffic {
	load := contest.traffic
	if next.name == herdgateRoutes {
		load.headers = append(slices.Clone(load.headers), trackingCookies)
	}
	if next.name == herdgateGraphQL {
		load.prefix = graphQLPrefix
	}
	if next.name == herdgateWireSize {
		load.prefix = wireSizePrefix
	}
	if load.pattern == newKeys {
		return load.within(name)
	}
	return load
}

func (contest race) enter(bench *harness, entrant contender) (*runner, error) {
	size := sizing{memoryMiB: roomyMiB, traffic: contest.traffic, noRedis: contest.noRedis, onDisk: contest.expect == diskHits}
	if contest.expect == redisHits {
		size.memoryMiB = 0
	}
	running, err := bench.start(entrant, size)
	if err != nil {
		return nil, err
	}
	entered := &runner{server: running}
	return entered, running.explain(contest.warm(entered))
}

// warm opens the server's pools and starts its threads, then stores every key.
func (contest race) warm(entered *runner) error {
	const warmUpRequests = 1000
	load := contest.part(entered, "warm-up")
	path := func(int) string { return load.path(0) }
	if load.pattern == newKeys {
		path = load.path
	}
	// One request alone first, since nginx makes a herd wait half a second.
	// It has no condition, so that a cache stores the whole response. A Go floor has only one answer.
	first := load
	first.conditional = load.conditional && slices.Contains(goFloors, entered.name)
	if err := getAll(entered.address, first, 1, path); err != nil {
		return err
	}
	if err := getAll(entered.address, load, warmUpRequests, path); err != nil {
		return err
	}
	before, err := entered.resident()
	if err != nil {
		return err
	}
	if err := getAll(entered.address, load, load.keys, load.path); err != nil {
		return err
	}
	if err := entered.waitIdle(); err != nil {
		return err
	}
	after, err := entered.resident()
	entered.growth = after.anonymous - before.anonymous
	return err
}

func (contest race) turn(bench *harness, next *runner, number int) error {
	taken, err := bench.measure(next.server, contest.part(next, "round-"+strconv.Itoa(number)), contest.duration, number)
	if err != nil {
		return err
	}
	if err := contest.expect.checkCalls(taken.Requests, taken.originCalls, connections); err != nil {
		return err
	}
	next.rounds = append(next.rounds, taken)
	return bench.spotCheck(next.server, contest.part(next, "check-"+strconv.Itoa(number)), contest.expect)
}

func (contest race) tabulate(field []*runner, result *section) {
	grid := table{
		Caption: fmt.Sprintf("Median and range of %d × %s.", contest.rounds, contest.duration),
		Subject: "Contender",
		Columns: []column{{"CPU per request, µs", 2}, {"CPU ÷ herdgate's", 2}, {"Requests a second", 0}, {"p99, ms", 2}},
	}
	if contest.traffic.keys > 0 {
		grid.Caption += fmt.Sprintf(" %s keys.", commas(contest.traffic.keys))
	}
	showsRedis, showsGrowth := contest.expect == redisHits || contest.expect == fills && !contest.noRedis, contest.traffic.pattern == zipfKeys
	if showsRedis {
		grid.Columns = append(grid.Columns, column{"Redis's CPU per request, µs", 2})
	}
	if showsGrowth {
		grid.Columns = append(grid.Columns, column{"Resident bytes per entry, body included", 0})
	}
	rounds := map[string][]round{}
	for _, next := range field {
		rounds[next.name] = next.rounds
	}
	for _, next := range field {
		costs := series(next.rounds, round.cpuPerRequest)
		figures := []figure{
			summarize(costs...), ratio(costs, series(rounds[herdgate], round.cpuPerRequest)),
			summarize(series(next.rounds, round.perSecond)...), summarize(series(next.rounds, round.p99Milliseconds)...),
		}
		if showsRedis {
			figures = append(figures, onlyIf(next.redis != nil, series(next.rounds, round.redisCPUPerRequest)...))
		}
		if showsGrowth {
			// nginx keeps entries in files, and HAProxy takes all its memory at the start.
			figures = append(figures, onlyIf(next.name != nginx && next.name != haproxy, next.growth/float64(contest.traffic.keys)))
		}
		grid.add(next.name, figures...)
	}
	result.Tables = append(result.Tables, grid)
	for _, aim := range contest.goals {
		measured := ratio(series(rounds[aim.subject], aim.measure.read), series(rounds[aim.against], aim.measure.read))
		result.judge(fmt.Sprintf("%s: %s ÷ %s", aim.measure.name, aim.subject, aim.against), measured, aim.bound, 2)
	}
}

func onlyIf(applies bool, samples ...float64) figure {
	if !applies {
		return figure{}
	}
	return summarize(samples...)
}
