package main

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"path/filepath"
	"strconv"
	"time"

	"github.com/valyala/fasthttp"
	"golang.org/x/sync/errgroup"
)

const (
	slicedMiB      = 200
	slicedClients  = 20
	stalledClients = 200
	memoryOnly     = "without Redis"
)

// answerRange serves a download of size bytes, or the range of it that is asked for, and counts the bytes that leave.
func (source *origin) answerRange(exchange *fasthttp.RequestCtx, size int) {
	first, last := 0, size-1
	exchange.Response.Header.Set("Accept-Ranges", "bytes")
	if asked := exchange.Request.Header.Peek("Range"); len(asked) > 0 {
		var err error
		first, last, err = fasthttp.ParseByteRange(asked, size)
		if err != nil {
			exchange.Error(err.Error(), fasthttp.StatusRequestedRangeNotSatisfiable)
			return
		}
		exchange.SetStatusCode(fasthttp.StatusPartialContent)
		exchange.Response.Header.SetContentRange(first, last, size)
	}
	exchange.SetBodyStream(io.TeeReader(downloadPart(first, last+1), rangedBytes{source}), last+1-first)
}

func downloadPart(start, end int) io.Reader {
	return io.LimitReader(&endlessFiller{offset: start % len(filler)}, int64(end-start))
}

// rangedBytes adds what it is written to the origin's count.
type rangedBytes struct{ source *origin }

func (counter rangedBytes) Write(data []byte) (int, error) {
	counter.source.rangedBytes.Add(int64(len(data)))
	return len(data), nil
}

// runSlices has a herd download one cold file that is larger than the memory tier, and then asks for the end of another.
func runSlices(bench *harness, entrants []contender, result *section) error {
	size := max(bench.scaled(slicedMiB), 20) * mebibyte
	sum, _, err := checksum(download(size))
	if err != nil {
		return err
	}
	grid := table{
		Caption: fmt.Sprintf("%d clients of one cold file of %d MiB, in slices of 1 MiB, at a MEMORY_SIZE of %d MiB.", slicedClients, size/mebibyte, tightMiB),
		Subject: "Process", Columns: []column{{"MiB a second, all clients", 0}, {"Origin calls", 0}},
	}
	disk := filepath.Join(bench.scratch, "slices-disk")
	for _, process := range []struct {
		name    string
		noRedis bool
		flag    string
	}{{memoryOnly, true, "--slice-size=1MiB"}, {"with Redis", false, "--slice-size=1MiB"}, {"with a disk", true, "--disk-path=" + disk}} {
		name := process.name
		running, err := bench.start(entrants[0], sizing{memoryMiB: tightMiB, noRedis: process.noRedis, flags: []string{process.flag}})
		if err != nil {
			return err
		}
		url := "http://" + running.address + rangedPrefix + strconv.Itoa(size)
		bench.origin.rangedBytes.Store(0)
		calls, began := bench.origin.calls.Load(), time.Now()
		var herd errgroup.Group
		for range slicedClients {
			herd.Go(func() error { return verifyDownload(url+"/herd", int64(size), sum) })
		}
		if err := herd.Wait(); err != nil {
			return running.explain(fmt.Errorf("%s: %w", name, err))
		}
		grid.add(name, summarize(float64(slicedClients*size/mebibyte)/time.Since(began).Seconds()), summarize(float64(bench.origin.calls.Load()-calls)))
		times := summarize(float64(bench.origin.rangedBytes.Swap(0)) / float64(size))
		if name != memoryOnly { // there, clients that fall behind fetch again what was evicted
			result.judge("Times that each byte was fetched "+name, times, atMost(1), 3)
		}
		memory, err := running.resident()
		if err != nil {
			return err
		}
		result.judge("Peak resident "+name+", MiB", summarize(memory.peak/mebibyte), atMost(tightLimitMiB), 0)
		if err := verifyLastKiB(url+"/end", size); err != nil {
			return running.explain(fmt.Errorf("%s: %w", name, err))
		}
		result.judge("Slices fetched for the last KiB "+name, summarize(float64(bench.origin.rangedBytes.Load())/mebibyte), atMost(2), 3)
		bench.stopAll()
	}
	result.Tables = append(result.Tables, grid)
	return nil
}

// runStalledSlices has each client read the start of a file of its own, and then stop reading.
func runStalledSlices(bench *harness, entrants []contender, result *section) error {
	const size, read, stall = 40 * mebibyte, 3 * mebibyte, 5 * time.Second
	running, err := bench.start(entrants[0], sizing{memoryMiB: tightMiB, noRedis: true, flags: []string{"--disk-path=" + filepath.Join(bench.scratch, "stalled-disk")}})
	if err != nil {
		return err
	}
	client := &http.Client{Timeout: 4 * patience}
	for i := range bench.scaled(stalledClients) {
		response, err := client.Get(fmt.Sprintf("http://%s%s%d/stalled-%d", running.address, rangedPrefix, size, i))
		if err != nil {
			return running.explain(err)
		}
		defer func() { _ = response.Body.Close() }()
		if _, err := io.CopyN(io.Discard, response.Body, read); err != nil {
			return running.explain(err)
		}
	}
	time.Sleep(stall)
	memory, err := running.resident()
	if err != nil {
		return err
	}
	result.judge("Peak resident, MiB", summarize(memory.peak/mebibyte), atMost(tightLimitMiB), 0)
	return nil
}

func verifyLastKiB(url string, size int) error {
	request, err := http.NewRequest(http.MethodGet, url, nil)
	if err != nil {
		return err
	}
	request.Header.Set("Range", "bytes=-1024")
	response, err := (&http.Client{Timeout: patience}).Do(request)
	if err != nil {
		return err
	}
	defer func() { _ = response.Body.Close() }()
	want, _ := io.ReadAll(downloadPart(size-1024, size)) // filler has no errors
	if got, err := io.ReadAll(response.Body); err != nil || !bytes.Equal(got, want) {
		return fmt.Errorf("the last KiB came as %s with %d bytes that are not the file's", response.Status, len(got))
	}
	return nil
}
