package main

import (
	"cmp"
	_ "embed"
	"flag"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"time"
)

// help follows the flags in the output of -help.
//
//go:embed help.txt
var help string

// options is the command line, checked.
type options struct {
	command    string
	workloads  []workload
	contenders []contender
	// contendersNamed makes a contender's missing program an error.
	contendersNamed bool
	// rounds and duration are zero where each workload keeps its own.
	rounds   int
	duration time.Duration
	scale    float64
	perf     string
	binary   string
	output   string
}

func parseOptions(arguments []string, usage io.Writer) (options, error) {
	chosen := options{command: strings.TrimSpace("go run ./loadtest/bench " + strings.Join(arguments, " "))}
	workloadName := func(each workload) string { return each.name }
	contenderName := func(each contender) string { return each.name }

	flags := flag.NewFlagSet("bench", flag.ContinueOnError)
	flags.SetOutput(usage)
	flags.Usage = func() {
		flags.PrintDefaults()
		_, _ = io.WriteString(usage, help)
	}
	workloadList := flags.String("workloads", "", "comma list (default all): "+joinNames(workloads, workloadName)+
		"; or these groups: "+strings.Join(slices.Sorted(maps.Keys(workloadGroups)), ", "))
	contenderList := flags.String("contenders", "", "comma list (default all): "+joinNames(contenders, contenderName))
	flags.IntVar(&chosen.rounds, "rounds", 0, "rounds of each workload (default 3, or 11 to 21 where a ratio has a target)")
	flags.DurationVar(&chosen.duration, "duration", 0, "length of a round, in whole seconds (default 2s or 1s, by workload)")
	flags.Float64Var(&chosen.scale, "scale", 1, "share of the stated keys, bytes and waiters to use; below 1, their targets are not judged")
	flags.StringVar(&chosen.perf, "perf", "", "`contender` to run under perf record for one more, uncounted round of each wrk workload")
	flags.StringVar(&chosen.binary, "binary", "", "herdgate binary to measure (default: build this checkout)")
	flags.StringVar(&chosen.output, "out", "out/bench", "directory for results, binaries and profiles")
	if err := flags.Parse(arguments); err != nil {
		return chosen, err
	}

	var err error
	chosen.workloads, err = pick("-workloads", expandGroups(*workloadList), workloads, workloadName)
	if err != nil {
		return chosen, err
	}
	chosen.contenders, err = pick("-contenders", *contenderList, contenders, contenderName)
	if err != nil {
		return chosen, err
	}
	chosen.contendersNamed = *contenderList != ""
	switch {
	case flags.NArg() > 0:
		err = fmt.Errorf("unexpected argument %q: lists take commas, not spaces", flags.Arg(0))
	case chosen.rounds < 0:
		err = fmt.Errorf("-rounds %d: want 1 or more", chosen.rounds)
	case chosen.duration < 0 || chosen.duration%time.Second != 0:
		err = fmt.Errorf("-duration %s: wrk takes whole seconds, 1s or more", chosen.duration)
	case !(chosen.scale >= 0.01 && chosen.scale <= 1):
		err = fmt.Errorf("-scale %g: want 0.01 to 1", chosen.scale)
	case chosen.perf != "" && !slices.ContainsFunc(chosen.contenders, func(each contender) bool { return each.name == chosen.perf }):
		err = fmt.Errorf("-perf %q: want one of %s", chosen.perf, joinNames(chosen.contenders, contenderName))
	}
	return chosen, err
}

// expandGroups replaces each group in a comma list by its workloads.
func expandGroups(list string) string {
	names := strings.Split(list, ",")
	for index, name := range names {
		names[index] = cmp.Or(workloadGroups[strings.TrimSpace(name)], name)
	}
	return strings.Join(names, ",")
}

// pick returns the members of all that a comma list names, in the order of all.
// An empty list names every member.
func pick[T any](flagName, list string, all []T, name func(T) string) ([]T, error) {
	if list == "" {
		return slices.Clone(all), nil
	}
	wanted := strings.Split(strings.ReplaceAll(list, " ", ""), ",")
	for _, word := range wanted {
		if !slices.ContainsFunc(all, func(each T) bool { return name(each) == word }) {
			return nil, fmt.Errorf("%s: unknown name %q: want some of %s", flagName, word, joinNames(all, name))
		}
	}
	return slices.DeleteFunc(slices.Clone(all), func(each T) bool { return !slices.Contains(wanted, name(each)) }), nil
}

func joinNames[T any](all []T, name func(T) string) string {
	names := make([]string, len(all))
	for index, each := range all {
		names[index] = name(each)
	}
	return strings.Join(names, ", ")
}

// roundsOr returns -rounds, or the workload's own number without it.
func (chosen options) roundsOr(own int) int {
	if chosen.rounds > 0 {
		return chosen.rounds
	}
	return own
}

// durationOr returns -duration, or the workload's own without it.
func (chosen options) durationOr(own time.Duration) time.Duration {
	if chosen.duration > 0 {
		return chosen.duration
	}
	return own
}

// scaled applies -scale to a stated size.
func (chosen options) scaled(size int) int { return int(float64(size) * chosen.scale) }
