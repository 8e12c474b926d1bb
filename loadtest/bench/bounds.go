package main

import (
	"context"
	"fmt"
	"hash/crc32"
	"io"
	"net/http"
	"strconv"
	"time"

	"github.com/dustin/go-humanize"
)

const (
	mebibyte = 1 << 20
	// defaultMiB is herdgate's default MEMORY_SIZE.
	defaultMiB = 256
	// residentLimitMiB is the most that a process of that size may ever hold.
	residentLimitMiB = 1.5*defaultMiB + 64
	// churnLimitMiB is the most that it may hold while no large bodies are on their way.
	churnLimitMiB = 1.1*defaultMiB + 48
)

// runChurn asks for far more URLs than fit. It runs without Redis, which
// would hold them all and make the run twice as long.
func runChurn(bench *harness, entrants []contender, result *section) error {
	count := bench.scaled(2_000_000)
	running, err := bench.start(entrants[0], sizing{memoryMiB: defaultMiB, noRedis: true})
	if err != nil {
		return err
	}
	load, what := traffic{prefix: smallPrefix, keys: count}, "URLs"
	if running.name == herdgateGraphQL {
		load.prefix, what = graphQLPrefix, "queries with answers"
	}
	began := time.Now()
	if err := bench.fill(running, load); err != nil {
		return running.explain(err)
	}
	took := time.Since(began)
	held, err := running.admin.Metric("herdgate_memory_entries")
	if err != nil {
		return running.explain(err)
	}
	memory, err := running.resident()
	if err != nil {
		return err
	}
	grid := table{
		Caption: fmt.Sprintf("%s distinct %s of 1 KiB through a memory tier of %d MiB.", commas(count), what, defaultMiB), Subject: "Contender",
		Columns: []column{{"Requests a second", 0}, {"Entries held at the end", 0}},
	}
	grid.add(running.name, summarize(float64(count)/took.Seconds()), summarize(held))
	result.Tables = append(result.Tables, grid)
	result.judge("Peak resident, MiB", summarize(memory.peak/mebibyte), atMost(churnLimitMiB), 0)
	return nil
}

// fill asks once for each key, all of which must be new.
func (bench *harness) fill(running *server, load traffic) error {
	before := bench.origin.calls.Load()
	if err := getAll(running.address, load, load.keys, load.path); err != nil {
		return err
	}
	if err := running.waitIdle(); err != nil {
		return err
	}
	return fills.checkCalls(int64(load.keys), bench.origin.calls.Load()-before, 0)
}

// runDownload gives each download a process of its own, with its memory tier already full.
func runDownload(bench *harness, entrants []contender, result *section) error {
	size := int(4 * (1 << 30) * bench.scale)
	wanted, _, err := checksum(download(size))
	if err != nil {
		return err
	}
	grid := table{
		Caption: fmt.Sprintf("A cacheable body of %s through a full memory tier of %d MiB.", humanize.IBytes(uint64(size)), defaultMiB), Subject: "Download",
		Columns: []column{{"MiB a second", 0}, {"Peak resident before it, MiB", 0}},
	}
	for _, kind := range []struct{ name, prefix string }{{"with a length", sizedPrefix}, {"without a length", chunkedPrefix}} {
		running, err := bench.start(entrants[0], sizing{memoryMiB: defaultMiB})
		if err != nil {
			return err
		}
		if err := bench.fill(running, traffic{prefix: largePrefix, keys: defaultMiB * mebibyte / largeSize}); err != nil {
			return running.explain(err)
		}
		before, err := running.resident()
		if err != nil {
			return err
		}
		began := time.Now()
		if err := verifyDownload("http://"+running.address+kind.prefix+strconv.Itoa(size), int64(size), wanted); err != nil {
			return running.explain(fmt.Errorf("download %s: %w", kind.name, err))
		}
		took := time.Since(began)
		memory, err := running.resident()
		if err != nil {
			return err
		}
		grid.add(kind.name, summarize(float64(size)/mebibyte/took.Seconds()), summarize(before.peak/mebibyte))
		result.judge("Peak resident "+kind.name+", MiB", summarize(memory.peak/mebibyte), under(residentLimitMiB), 0)
		bench.stopAll()
	}
	result.Tables = append(result.Tables, grid)
	return nil
}

func verifyDownload(address string, size int64, wanted uint32) error {
	limit, cancel := context.WithTimeout(context.Background(), 4*patience)
	defer cancel()
	request, err := http.NewRequestWithContext(limit, http.MethodGet, address, nil)
	if err != nil {
		return err
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return err
	}
	defer func() { _ = response.Body.Close() }()
	sum, length, err := checksum(response.Body)
	if err != nil {
		return err
	}
	if response.StatusCode != http.StatusOK || length != size || sum != wanted {
		return fmt.Errorf("got status %d and %d bytes with checksum %08x, want 200 and %d with %08x", response.StatusCode, length, sum, size, wanted)
	}
	return nil
}

func checksum(body io.Reader) (sum uint32, length int64, err error) {
	digest := crc32.New(crc32.MakeTable(crc32.Castagnoli))
	length, err = io.CopyBuffer(digest, body, make([]byte, 256<<10))
	return digest.Sum32(), length, err
}
