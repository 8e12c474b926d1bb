package main

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
)

// runDensity fills each cache twice over, and divides the objects that it still holds by the memory that it takes.
func runDensity(bench *harness, entrants []contender, result *section) error {
	count := bench.scaled(400_000)
	grid := table{
		Caption: fmt.Sprintf("%s distinct URLs of 1 KiB through a cache of %d MiB.", commas(count), defaultMiB), Subject: "Contender",
		Columns: []column{{"Objects held", 0}, {"Anonymous resident MiB", 0}, {"Objects per MiB", 0}},
	}
	perMebibyte := map[string][]float64{}
	for _, entrant := range entrants {
		running, err := bench.start(entrant, sizing{memoryMiB: defaultMiB, noRedis: true})
		if err != nil {
			return err
		}
		if err := bench.fill(running, traffic{prefix: smallPrefix, keys: count}); err != nil {
			return running.explain(err)
		}
		held, err := running.objects()
		if err != nil {
			return running.explain(err)
		}
		memory, err := running.resident()
		if err != nil {
			return err
		}
		resident := memory.anonymous / mebibyte
		perMebibyte[entrant.name] = []float64{held / resident}
		grid.add(running.name, summarize(held), summarize(resident), summarize(held/resident))
		bench.stopAll()
	}
	result.Tables = append(result.Tables, grid)
	result.judge("Objects per MiB: herdgate ÷ varnish", ratio(perMebibyte[herdgate], perMebibyte[varnish]), atLeast(1.4), 2)
	return nil
}

// objects is how many responses herdgate or Varnish holds in memory.
func (running *server) objects() (float64, error) {
	if running.isHerdgate() {
		return running.admin.Metric("herdgate_memory_entries")
	}
	output, err := exec.Command("varnishstat", "-n", filepath.Join(running.directory, "varnish"), "-1", "-f", "MAIN.n_object").Output()
	if err != nil {
		return 0, fmt.Errorf("varnishstat: %w", err)
	}
	words := strings.Fields(string(output))
	if len(words) < 2 {
		return 0, fmt.Errorf("varnishstat printed %q, want a counter's name and value", output)
	}
	return strconv.ParseFloat(words[1], 64)
}
