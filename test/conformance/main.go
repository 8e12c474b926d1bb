// Command conformance runs the http-cache-tests suite against the real proxy
// and holds the results to expected-failures.yaml. See docs/conformance.md.
package main

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
)

// setup is one way to configure the proxy for a run of the suite.
type setup struct {
	name  string
	flags []string
	// redis setups run only when named: with no memory tier, a machine busy
	// enough to make Redis time out turns hits into misses.
	redis bool
}

// All but the defaults treat cookies and tokens as RFC 9111 allows, which the suite expects.
var setups = []setup{
	{name: "lane", flags: []string{"--set-cookie=store", "--cookie-requests=share", "--token-requests=share", "--hit-lane=true"}},
	{name: "no-lane", flags: []string{"--set-cookie=store", "--cookie-requests=share", "--token-requests=share", "--hit-lane=false"}},
	{name: "redis", flags: []string{"--set-cookie=store", "--cookie-requests=share", "--token-requests=share", "--memory-size=0"}, redis: true},
	{name: "defaults"},
}

func main() {
	only := flag.String("setup", "", "run only the setup of this `name`: lane, no-lane, defaults, or redis, which serves every hit from Redis and needs redis-server")
	test := flag.String("test", "", "show the requests and responses of the one test with this `id`")
	verbose := flag.Bool("v", false, "also print the expected failures, and the checks answered no")
	guard := flag.Bool("guard", false, "list the results that COOKIE_REQUESTS=guard changes")
	flag.Parse()
	if err := run(*only, *test, *verbose, *guard); err != nil {
		fmt.Fprintln(os.Stderr, "conformance:", err)
		os.Exit(1)
	}
}

func run(only, test string, verbose, guard bool) error {
	chosen := slices.DeleteFunc(slices.Clone(setups), func(s setup) bool {
		if only == "" {
			return s.redis
		}
		return s.name != only
	})
	if len(chosen) == 0 {
		return fmt.Errorf("no setup is named %q; -help lists them", only)
	}
	expected, err := parseExpectations(expectedFailures)
	if err != nil {
		return err
	}
	suite, err := newSuite()
	if err != nil {
		return err
	}
	if test != "" {
		return suite.trace(chosen[0], test)
	}
	if guard {
		return suite.printGuardChanges(chosen[0])
	}
	surprises := 0
	for _, current := range chosen {
		verdicts, err := suite.run(current)
		if err != nil {
			return fmt.Errorf("%s: %w", current.name, err)
		}
		fmt.Printf("%-9s %s\n", current.name, score(verdicts))
		if verbose {
			printFailures(verdicts)
		}
		for _, surprise := range expected.surprises(current.name, verdicts) {
			fmt.Println("    " + surprise)
			surprises++
		}
	}
	if surprises > 0 {
		return errors.New("results differ from test/conformance/expected-failures.yaml; see one test with: make conformance ARGS='-test ID'")
	}
	return nil
}

func score(verdicts []verdict) string {
	passed, total := map[string]int{}, map[string]int{}
	for _, result := range verdicts {
		total[result.Kind]++
		if result.Passed {
			passed[result.Kind]++
		}
	}
	var parts []string
	for _, kind := range []string{kindRequired, kindOptimal, kindCheck} {
		parts = append(parts, fmt.Sprintf("%s %d of %d", kind, passed[kind], total[kind]))
	}
	return strings.Join(parts, ", ")
}

func printFailures(verdicts []verdict) {
	for _, result := range verdicts {
		if !result.Passed {
			fmt.Printf("    %s\n", result)
		}
	}
}
