// Command bench measures the herdgate binary beside Varnish, nginx, HAProxy
// and bare Go servers. docs/performance.md explains the method.
package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"os"
	"os/signal"
	"sync"
	"syscall"
	"time"
)

func main() {
	log.SetFlags(0)
	log.SetPrefix("bench: ")
	chosen, err := parseOptions(os.Args[1:], os.Stderr)
	if errors.Is(err, flag.ErrHelp) {
		return
	}
	if err != nil {
		log.Print(err)
		os.Exit(2)
	}
	if err := run(chosen); err != nil {
		log.Fatal(err)
	}
}

// run fails when a measurement could not be taken or verified. A missed target
// is a result, not a failure.
func run(chosen options) error {
	bench, err := newHarness(chosen)
	if err != nil {
		return err
	}
	defer bench.close()
	interrupted := make(chan os.Signal, 1)
	signal.Notify(interrupted, os.Interrupt, syscall.SIGTERM)
	// Stopping the servers fails the workload under way. That is no result, so it is neither logged nor saved.
	var reporting sync.Mutex
	go func() {
		<-interrupted
		reporting.Lock()
		log.Print("interrupted")
		log.SetOutput(io.Discard)
		bench.close()
		os.Exit(130)
	}()

	results := report{Command: chosen.command, Setup: bench.describe()}
	fmt.Print(results.heading())
	for _, next := range chosen.workloads {
		if len(bench.among(next.contenders)) == 0 {
			log.Printf("%s: skipped, since it measures none of the chosen contenders", next.name)
			continue
		}
		result := runWorkload(bench, next)
		reporting.Lock()
		results.Sections = append(results.Sections, result)
		fmt.Print(result.markdown())
		err := results.save(bench.output)
		reporting.Unlock()
		if err != nil {
			return err
		}
	}
	if len(results.Sections) == 0 {
		return errors.New("nothing was measured: none of the chosen workloads takes the chosen contenders")
	}
	log.Printf("wrote results.md and results.json in %s", chosen.output)
	if count := results.failures(); count > 0 {
		return fmt.Errorf("measurements that failed: %d", count)
	}
	return nil
}

func runWorkload(bench *harness, next workload) section {
	log.Printf("%s: %s", next.name, next.title)
	defer bench.stopAll()
	began := time.Now()
	result := section{Workload: next.name, Title: next.title}
	if err := next.run(bench, bench.among(next.contenders), &result); err != nil {
		result.fail(err)
	}
	if next.scales && bench.scale != 1 {
		result.withholdVerdicts()
	}
	result.Seconds = time.Since(began).Seconds()
	log.Printf("%s: took %.0f s", next.name, result.Seconds)
	return result
}
