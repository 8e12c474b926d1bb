package load

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
)

// Sweep reads the products first to last once each, as fast as the target answers on the given
// number of connections. It fills a cache; it measures nothing. done counts the products read.
func Sweep(ctx context.Context, address string, first, last, connections int, done *atomic.Int64) error {
	group, ctx := errgroup.WithContext(ctx)
	start := time.Now()
	var taken atomic.Int64
	for range connections {
		group.Go(func() error {
			client := connection{address: address, start: start}
			defer client.close()
			for ctx.Err() == nil {
				id := first + int(taken.Add(1)) - 1
				if id > last {
					return nil
				}
				exchange := client.exchange(Arrival{At: time.Since(start), ID: id}, 30*time.Second)
				if exchange.Outcome.Failed() {
					return fmt.Errorf("no right answer for product %d from %s (status %d)", id, address, exchange.Status)
				}
				done.Add(1)
			}
			return ctx.Err()
		})
	}
	return group.Wait()
}
