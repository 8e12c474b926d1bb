package redis

import (
	"context"
	"time"

	goredis "github.com/redis/go-redis/v9"
)

// pingInterval is how long the subscription may be silent before it is tested.
const pingInterval = time.Second

// Listen passes the messages on the fleet's channel to handle, and calls
// subscribed whenever Redis shows that the subscription works. It returns when
// ctx ends, or the subscription fails or stays silent after a ping.
func (t *Tier) Listen(ctx context.Context, subscribed func(), handle func(payload string)) {
	select {
	case <-t.located:
	case <-ctx.Done():
		return
	}
	dialling, cancel := context.WithTimeout(ctx, dialTimeout)
	subscription := t.current.Load().control.Subscribe(dialling, t.channel)
	cancel()
	closeSubscription := func() { _ = subscription.Close() } // it is being given up either way
	defer closeSubscription()
	defer context.AfterFunc(ctx, closeSubscription)()

	for pinged := false; ; {
		received, err := subscription.ReceiveTimeout(ctx, pingInterval)
		if IsReply(err) {
			_ = t.errors.note(err)
		}
		if err != nil {
			if pinged || !IsTimeout(err) || subscription.Ping(ctx) != nil {
				return
			}
			pinged = true
			continue
		}
		pinged = false
		subscribed()
		if message, ok := received.(*goredis.Message); ok {
			handle(message.Payload)
		}
	}
}
