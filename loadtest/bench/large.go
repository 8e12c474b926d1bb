package main

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
)

const (
	// tightMiB is a MEMORY_SIZE that holds only four objects of largeObjectSize.
	tightMiB        = 64
	largeObjectSize = 15 * mebibyte
	// tightLimitMiB is the most that a process of that size may ever hold.
	tightLimitMiB = 1.5*tightMiB + 64
)

// largeObjects are distinct URLs of largeObjectSize on one server.
type largeObjects struct {
	address string
	sum     uint32
}

// url gives every other object no Content-Length.
func (objects largeObjects) url(key int) string {
	return fmt.Sprintf("http://%s%s%d/%d", objects.address, []string{sizedPrefix, chunkedPrefix}[key%2], largeObjectSize, key)
}

func (objects largeObjects) verify(key int) error {
	if err := verifyDownload(objects.url(key), largeObjectSize, objects.sum); err != nil {
		return fmt.Errorf("a prompt reader of %s: %w", objects.url(key), err)
	}
	return nil
}

// peakUnder runs load against a new process, without Redis and with it, and judges
// the peak resident memory of each. load returns the figures of the grid's row.
func (bench *harness) peakUnder(entrant contender, grid table, result *section, load func(largeObjects) ([]figure, error)) error {
	sum, _, err := checksum(download(largeObjectSize))
	if err != nil {
		return err
	}
	for index, name := range []string{"without Redis", "with Redis"} {
		running, err := bench.start(entrant, sizing{memoryMiB: tightMiB, noRedis: index == 0})
		if err != nil {
			return err
		}
		// With no limit, Redis would keep gigabytes of these objects.
		if running.redis != nil {
			if _, err := running.redis.Do("CONFIG", "SET", "maxmemory", "512mb", "maxmemory-policy", "allkeys-lru"); err != nil {
				return err
			}
		}
		figures, err := load(largeObjects{running.address, sum})
		if err != nil {
			return running.explain(fmt.Errorf("%s: %w", name, err))
		}
		memory, err := running.resident()
		if err != nil {
			return err
		}
		grid.add(name, figures...)
		result.judge("Peak resident "+name+", MiB", summarize(memory.peak/mebibyte), atMost(tightLimitMiB), 0)
		bench.stopAll()
	}
	result.Tables = append(result.Tables, grid)
	return nil
}

// runColdLarge asks once for each of many large objects, several at a time.
func runColdLarge(bench *harness, entrants []contender, result *section) error {
	const clients = 8
	count := bench.scaled(200)
	grid := table{
		Caption: fmt.Sprintf("%d cold objects of 15 MiB, %d at a time, at a MEMORY_SIZE of %d MiB.", count, clients, tightMiB),
		Subject: "Process", Columns: []column{{"MiB a second", 0}},
	}
	return bench.peakUnder(entrants[0], grid, result, func(objects largeObjects) ([]figure, error) {
		var group errgroup.Group
		group.SetLimit(clients)
		began := time.Now()
		for key := range count {
			group.Go(func() error { return objects.verify(key) })
		}
		err := group.Wait()
		return []figure{summarize(float64(count*largeObjectSize/mebibyte) / time.Since(began).Seconds())}, err
	})
}

// runSlowReaders starts one slow reader after another, each on an object of its
// own. While they read, a prompt client must get each new object whole, twice.
func runSlowReaders(bench *harness, entrants []contender, result *section) error {
	count, duration := max(bench.scaled(60), 1), bench.durationOr(10*time.Second)
	grid := table{
		Caption: fmt.Sprintf("%d slow readers of distinct objects of 15 MiB for %s, at a MEMORY_SIZE of %d MiB.", count, duration, tightMiB),
		Subject: "Process", Columns: []column{{"Prompt downloads, all whole", 0}, {"Slow readers that got their whole object in the end", 0}},
	}
	return bench.peakUnder(entrants[0], grid, result, func(objects largeObjects) ([]figure, error) {
		var readers sync.WaitGroup
		var whole atomic.Int64
		hurry := make(chan struct{})
		finish := sync.OnceFunc(func() { close(hurry); readers.Wait() })
		defer finish()
		client := &http.Client{Timeout: duration + 4*patience}
		for key := range count {
			response, err := client.Get(objects.url(key))
			if err != nil {
				return nil, err
			}
			if response.StatusCode != http.StatusOK {
				return nil, errors.Join(fmt.Errorf("a slow reader got %s", response.Status), response.Body.Close())
			}
			readers.Go(func() {
				defer func() { _ = response.Body.Close() }()
				// herdgate may close a slow reader's connection to free memory.
				if sum, _, err := checksum(slowReader{response.Body, hurry}); err == nil && sum == objects.sum {
					whole.Add(1)
				}
			})
		}
		prompt := 0
		for began := time.Now(); time.Since(began) < duration; prompt++ {
			if err := objects.verify(count + prompt/2); err != nil {
				return nil, err
			}
		}
		finish()
		return []figure{summarize(float64(prompt)), summarize(float64(whole.Load()))}, nil
	})
}

// A slowReader takes 40 KiB a second until hurry is closed.
type slowReader struct {
	source io.Reader
	hurry  <-chan struct{}
}

func (reader slowReader) Read(buffer []byte) (int, error) {
	select {
	case <-reader.hurry:
	case <-time.After(100 * time.Millisecond):
		buffer = buffer[:min(len(buffer), 4<<10)]
	}
	return reader.source.Read(buffer)
}
