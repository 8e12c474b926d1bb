package main

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/herdgate/herdgate/loadtest/lab/internal/chart"
	"github.com/redis/go-redis/v9"
	"golang.org/x/sync/errgroup"
)

// A productCache reads products from the origin and writes them to it.
type productCache interface {
	read(ctx context.Context, id int) (product, error)
	write(ctx context.Context, id int) error
}

// cacheAside is the textbook loop: a read fills Redis on a miss, and a write deletes the key.
type cacheAside struct {
	redis  *redis.Client
	origin string
}

func (c cacheAside) read(ctx context.Context, id int) (found product, err error) {
	body, err := c.redis.Get(ctx, productPath(id)).Bytes()
	if errors.Is(err, redis.Nil) {
		body, err = call(ctx, http.MethodGet, "http://"+c.origin+productPath(id), "")
		if err == nil {
			err = c.redis.Set(ctx, productPath(id), body, time.Hour).Err()
		}
	}
	if err == nil {
		err = json.Unmarshal(body, &found)
	}
	return found, err
}

func (c cacheAside) write(ctx context.Context, id int) error {
	if _, err := putProduct(ctx, c.origin, product{ID: id}); err != nil {
		return err
	}
	return c.redis.Del(ctx, productPath(id)).Err()
}

// proxyPair reads through one replica and writes through another.
type proxyPair struct{ reader, writer string }

func (p proxyPair) read(ctx context.Context, id int) (product, error) {
	return callJSON[product](ctx, http.MethodGet, "http://"+p.reader+productPath(id), "")
}

func (p proxyPair) write(ctx context.Context, id int) error {
	_, err := putProduct(ctx, p.writer, product{ID: id})
	return err
}

// invalidationRace lets writes overtake slow reads, which then try to store what they read before.
func invalidationRace(ctx context.Context, l *lab, result *report) (chart.Panel, error) {
	started, err := l.startOne(layout{Name: "race", Settings: l.baseline("singleflight", time.Hour), Replicas: 2})
	if err != nil {
		return chart.Panel{}, err
	}
	defer started.stop()
	connection := redis.NewClient(&redis.Options{Addr: started.redis[0].Address})
	defer func() { _ = connection.Close() }()

	trials := started.Settings.OriginSlots / 2 // the other slots are for the writes
	result.note("Race: %d reads miss and take 2s; meanwhile each product is written, in herdgate through another replica; then each is read again.", trials)
	figures := result.table("Slow read after invalidation", "reads overtaken", "old version served afterwards")
	panel := chart.Panel{Title: "Old version cached after a write overtook a read", XLabel: "cache", YLabel: "products", Categories: []string{"plain cache-aside", "herdgate"}}
	var counts []float64
	for index, cache := range []productCache{cacheAside{connection, addressOf(started.stub.URL)}, proxyPair{started.targets[0], started.targets[1]}} {
		announce("race: %s", panel.Categories[index])
		overtaken, stale, err := overtakeReads(ctx, started, cache, 1+index*trials, trials)
		if err != nil {
			return chart.Panel{}, err
		}
		want := []int{overtaken, 0}[index]
		figures.add(panel.Categories[index], float64(overtaken), float64(stale))
		result.check(overtaken > 0 && stale == want, "%s: of %d reads overtaken, %d leave the old version behind (%d)", panel.Categories[index], overtaken, want, stale)
		counts = append(counts, float64(stale))
	}
	panel.Series = []chart.Series{{Y: counts}}
	return panel, nil
}

// overtakeReads runs the race on count products. It returns how many reads ended after their
// product's write, and how many products were then served in their old version.
func overtakeReads(ctx context.Context, origin *fleet, cache productCache, firstID, count int) (overtaken, stale int, err error) {
	if err := origin.stub.Control("latency", "2s"); err != nil {
		return 0, 0, err
	}
	var slowReads errgroup.Group
	var lateReads atomic.Int64
	written := make([]atomic.Bool, count)
	for index := range count {
		slowReads.Go(func() error {
			_, err := cache.read(ctx, firstID+index)
			if written[index].Load() {
				lateReads.Add(1)
			}
			return err
		})
	}
	err = await(ctx, func() (bool, error) {
		stats, err := origin.stub.Stats()
		return stats.InFlight == count, err
	})
	if err == nil {
		err = origin.stub.Control("latency", "0s")
	}
	for index := 0; index < count && err == nil; index++ {
		err = cache.write(ctx, firstID+index)
		written[index].Store(true)
	}
	err = errors.Join(err, slowReads.Wait())
	for index := 0; index < count && err == nil; index++ {
		var found product
		found, err = cache.read(ctx, firstID+index)
		if found.Version == 1 {
			stale++
		}
	}
	return int(lateReads.Load()), stale, err
}
