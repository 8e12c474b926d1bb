package main

import (
	"context"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"net/http"
	"slices"
	"sync"
	"time"
)

const (
	searchPath   = "/search"
	checkoutPath = "/checkout"
	coldPath     = "/product"

	salePatience  = 3 * time.Second
	saleAftermath = 4 * time.Second
)

// visit is one request of the sale. Its times count from the start of the flood.
type visit struct {
	path        string
	due, ended  time.Duration
	answered    bool
	toldToRetry bool
}

type visits []visit

// visitShop sends the sale's requests to the targets in turn. capacity is the origin's, in requests a second.
func visitShop(ctx context.Context, targets []string, capacity float64, flood time.Duration, seed uint64) (all visits) {
	random := rand.New(rand.NewPCG(seed, 0))
	schedule := func(path string, rate float64, from, until time.Duration) {
		for due := from; due < until; due += time.Duration(random.ExpFloat64() / rate * float64(time.Second)) {
			all = append(all, visit{path: path, due: due})
		}
	}
	schedule(searchPath, 3*capacity, 0, flood)
	schedule(searchPath, capacity/5, flood, flood+saleAftermath)
	schedule(checkoutPath, capacity/20, 0, flood+saleAftermath)
	schedule(coldPath, capacity/20, 0, flood+saleAftermath)
	slices.SortFunc(all, func(a, b visit) int { return int(a.due - b.due) })

	client := &http.Client{Timeout: salePatience, Transport: &http.Transport{MaxIdleConnsPerHost: 2000}}
	defer client.CloseIdleConnections()
	var running sync.WaitGroup
	began := time.Now()
	for index := 0; index < len(all) && ctx.Err() == nil; index++ {
		v := &all[index]
		time.Sleep(v.due - time.Since(began))
		running.Go(func() {
			v.send(client, fmt.Sprintf("http://%s%s/%d", targets[index%len(targets)], v.path, index))
			v.ended = time.Since(began)
		})
	}
	running.Wait()
	return all
}

func (v *visit) send(client *http.Client, url string) {
	method := http.MethodGet
	if v.path == checkoutPath {
		method = http.MethodPost
	}
	out, err := http.NewRequest(method, url, nil)
	if err != nil {
		return
	}
	response, err := client.Do(out)
	if err != nil {
		return
	}
	defer func() { _ = response.Body.Close() }() // it has been read
	body, _ := io.ReadAll(response.Body)
	v.answered = response.StatusCode == http.StatusOK && string(body) == out.URL.Path
	v.toldToRetry = response.StatusCode == http.StatusServiceUnavailable && response.Header.Get("Retry-After") != ""
}

func (all visits) where(keep func(visit) bool) visits {
	return slices.DeleteFunc(slices.Clone(all), func(v visit) bool { return !keep(v) })
}

func (all visits) between(from, until time.Duration) visits {
	return all.where(func(v visit) bool { return v.due >= from && v.due < until })
}

func (all visits) of(path string) visits {
	return all.where(func(v visit) bool { return v.path == path })
}

func (all visits) answeredBetween(from, until time.Duration) int {
	return len(all.where(func(v visit) bool { return v.answered && v.ended >= from && v.ended < until }))
}

func (all visits) allAnsweredOrRefused() bool {
	return !slices.ContainsFunc(all, func(v visit) bool { return !v.answered && !v.toldToRetry })
}

// answeredPercent and p99, which is in milliseconds, are NaN without visits.
func (all visits) answeredPercent() float64 {
	return 100 * float64(len(all.where(func(v visit) bool { return v.answered }))) / float64(len(all))
}

func (all visits) p99() float64 {
	if len(all) == 0 {
		return math.NaN()
	}
	var took []float64
	for _, v := range all {
		took = append(took, float64((v.ended - v.due).Milliseconds()))
	}
	slices.Sort(took)
	return took[int(math.Ceil(0.99*float64(len(took))))-1]
}

func withoutGaps(c curve) (kept curve) {
	for i, value := range c.Values {
		if !math.IsNaN(value) {
			kept.add(c.Seconds[i], value)
		}
	}
	return kept
}
