package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/herdgate/herdgate/loadtest/lab/internal/load"
)

// options is the command line. A zero or nil override leaves the experiment's own value.
type options struct {
	chosen []experiment
	quick  bool
	seed   uint64
	out    string

	duration time.Duration
	control  *time.Duration
	ramp     time.Duration
	replicas int
	keys     int

	strategy          string
	rate              float64
	ttl               time.Duration
	originLatency     latencyRange
	originConcurrency int
	writeMode         string
	beta              *float64
	jitterPercent     *float64
	negativeTTL       *time.Duration

	// overrides lists the flags given that change what an experiment does, as typed.
	overrides []string
}

func parseOptions(args []string, help io.Writer) (options, error) {
	var parsed options
	var wanted, skipped string
	flags := flag.NewFlagSet("lab", flag.ContinueOnError)
	flags.StringVar(&wanted, "experiment", "", "all, or `names` with commas between: "+experimentNames())
	flags.StringVar(&skipped, "skip", "", "`names` of experiments to leave out")
	flags.BoolVar(&parsed.quick, "quick", false, "take at most 30 s an experiment")
	flags.Uint64Var(&parsed.seed, "seed", 1, "seed of the load and of the origin's latencies")
	flags.StringVar(&parsed.out, "out", "out/lab", "`directory` for NAME.json and NAME.svg")
	flags.Func("duration", "slo: how long the load runs (a `duration`)", within(&parsed.duration, time.ParseDuration, 5*time.Second, 2*time.Hour))
	flags.Func("control", "slo: how long the control runs, against a server that does no work (a `duration`; 0 for none)", optional(&parsed.control, time.ParseDuration, 0, 2*time.Hour))
	flags.Func("ramp", "slo: then look for the highest rate, in steps of 5,000 a second that each last this `duration`", within(&parsed.ramp, time.ParseDuration, time.Second, time.Hour))
	flags.Func("replicas", "slo: run only with this `number` of replicas, 1 or 2", within(&parsed.replicas, strconv.Atoi, 1, 2))
	flags.Func("keys", "avalanche, slo: `number` of products read", within(&parsed.keys, strconv.Atoi, 200, load.CatalogSize))

	override := func(name, usage string, set func(string) error) {
		flags.Func(name, usage, func(text string) error {
			parsed.overrides = append(parsed.overrides, "-"+name+" "+text)
			return set(text)
		})
	}
	override("strategy", "`preset` of the defended runs: "+strings.Join(strategies, ", "), oneOf(&parsed.strategy, strategies...))
	override("rate", "`requests` a second", within(&parsed.rate, parseFloat, 10, 200_000))
	override("ttl", "lifetime of what expires in the experiment (a `duration`)", func(text string) error {
		err := within(&parsed.ttl, time.ParseDuration, time.Second, 24*time.Hour)(text)
		if err == nil && parsed.ttl%time.Second != 0 {
			err = errors.New("want whole seconds, as max-age has")
		}
		return err
	})
	override("beta", "XFetch `β` of the defended runs", optional(&parsed.beta, parseFloat, 0, 100))
	override("jitter-pct", "jitter of the defended runs, in `percent`", optional(&parsed.jitterPercent, parseFloat, 0, 50))
	override("neg-ttl", "lifetime of a 404 in the defended runs (a `duration`)", optional(&parsed.negativeTTL, time.ParseDuration, 0, time.Hour))
	override("origin-latency", "the origin's time to answer: a `duration`, or a range such as 80ms-120ms", parsed.originLatency.set)
	override("origin-concurrency", "the origin's `slots`", within(&parsed.originConcurrency, strconv.Atoi, 2, 10_000))
	override("write-mode", "writes: measure only this `mode`: "+strings.Join(writeModes, ", "), oneOf(&parsed.writeMode, writeModes...))

	flags.SetOutput(io.Discard)
	err := flags.Parse(args)
	switch {
	case errors.Is(err, flag.ErrHelp):
		flags.SetOutput(help)
		flags.Usage()
	case err != nil:
		err = fmt.Errorf("%w; -help lists the flags", err)
	case flags.NArg() > 0:
		err = fmt.Errorf("unexpected argument %q; -help lists the flags", flags.Arg(0))
	default:
		parsed.chosen, err = chooseExperiments(wanted, skipped)
	}
	return parsed, err
}

func chooseExperiments(wanted, skipped string) ([]experiment, error) {
	split := func(list string) []string {
		return strings.Fields(strings.ReplaceAll(strings.ToLower(list), ",", " "))
	}
	for _, name := range append(split(wanted), split(skipped)...) {
		if name != "all" && !slices.ContainsFunc(experiments, func(known experiment) bool { return known.name == name }) {
			return nil, fmt.Errorf("no experiment %q: want all, or any of %s", name, experimentNames())
		}
	}
	listed := func(list, name string) bool {
		return slices.Contains(split(list), name) || slices.Contains(split(list), "all")
	}
	chosen := slices.DeleteFunc(slices.Clone(experiments), func(known experiment) bool {
		return !listed(wanted, known.name) || listed(skipped, known.name)
	})
	if len(chosen) == 0 {
		return nil, fmt.Errorf("nothing to run: give -experiment all, or any of %s", experimentNames())
	}
	return chosen, nil
}

func experimentNames() string {
	var names []string
	for _, known := range experiments {
		names = append(names, known.name)
	}
	return strings.Join(names, ", ")
}

func parseFloat(text string) (float64, error) { return strconv.ParseFloat(text, 64) }

func within[Value int | float64 | time.Duration](target *Value, parse func(string) (Value, error), low, high Value) func(string) error {
	return func(text string) error {
		value, err := parse(text)
		if err != nil {
			return fmt.Errorf("want %v to %v: %w", low, high, err)
		}
		if inRange := value >= low && value <= high; !inRange {
			return fmt.Errorf("want %v to %v", low, high)
		}
		*target = value
		return nil
	}
}

// optional is within for a flag whose zero is a value like any other.
func optional[Value float64 | time.Duration](target **Value, parse func(string) (Value, error), low, high Value) func(string) error {
	return func(text string) error {
		*target = new(Value)
		return within(*target, parse, low, high)(text)
	}
}

func oneOf(target *string, allowed ...string) func(string) error {
	return func(text string) error {
		*target = strings.ToLower(text)
		if !slices.Contains(allowed, *target) {
			return fmt.Errorf("want one of %s", strings.Join(allowed, ", "))
		}
		return nil
	}
}
