package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"strconv"
	"time"

	"github.com/redis/go-redis/v9"
	"golang.org/x/sync/errgroup"
)

const (
	// writeBackCommand is the first argument with which the lab runs itself as the write-back
	// writer. The writer is a process of its own so that it can be killed.
	writeBackCommand = "write-back-writer"
	writeStream      = "lab:writes"
	writeGroup       = "flushers"
	flushBatch       = 16
)

func writerCommand(f *fleet, address, _ string) ([]string, error) {
	self, err := os.Executable()
	return []string{self, writeBackCommand, address, f.redis[0].Address, f.proxies[0].AdminURL, f.stub.URL}, err
}

// writer is a trusted client that acknowledges a write once it is in a Redis Stream and in the
// cache, and takes it to the origin later, at least once.
type writer struct {
	redis               *redis.Client
	adminURL, originURL string
}

// serveWriteBack runs the writer until it fails or is killed.
func serveWriteBack(args []string) error {
	if len(args) != 4 {
		return errors.New(writeBackCommand + " is started by the lab, with: address, Redis address, admin URL, origin URL")
	}
	back := writer{redis: redis.NewClient(&redis.Options{Addr: args[1]}), adminURL: args[2], originURL: args[3]}
	ctx := context.Background()
	if err := back.redis.XGroupCreateMkStream(ctx, writeStream, writeGroup, "0").Err(); err != nil && !redis.HasErrorPrefix(err, "BUSYGROUP") {
		return err
	}
	routes := http.NewServeMux()
	routes.HandleFunc("PUT /product/{id}", back.serveWrite)
	failed := make(chan error)
	go func() {
		failed <- (&http.Server{Addr: args[0], Handler: routes, ReadHeaderTimeout: time.Minute}).ListenAndServe()
	}()
	go func() { failed <- back.flush(ctx) }()
	return <-failed
}

func (w writer) serveWrite(response http.ResponseWriter, request *http.Request) {
	id, idErr := strconv.Atoi(request.PathValue("id"))
	body, bodyErr := io.ReadAll(http.MaxBytesReader(response, request.Body, 1<<16))
	if err := errors.Join(idErr, bodyErr); err != nil {
		http.Error(response, err.Error(), http.StatusBadRequest)
		return
	}
	// The stream comes first: the cache must never show a write that could still be lost.
	err := w.redis.XAdd(request.Context(), &redis.XAddArgs{Stream: writeStream, Values: []string{"path", productPath(id), "body", string(body)}}).Err()
	if err == nil {
		_, err = call(request.Context(), http.MethodPut, w.adminURL+"/entries?url="+url.QueryEscape(publicURL(id)), string(body),
			"Content-Type", "application/json", "Cache-Control", "max-age=3600")
	}
	if err != nil {
		http.Error(response, err.Error(), http.StatusBadGateway)
		return
	}
	response.Header().Set("Content-Type", "application/json")
	_, _ = response.Write(body) // the client may have left
}

// flush takes writes to the origin: first those that a predecessor read and never acknowledged, then new ones.
func (w writer) flush(ctx context.Context) error {
	const unacknowledged, unread = "0", ">"
	for position := unacknowledged; ; {
		streams, err := w.redis.XReadGroup(ctx, &redis.XReadGroupArgs{
			Group: writeGroup, Consumer: "writer", Streams: []string{writeStream, position}, Count: flushBatch,
		}).Result()
		if err != nil {
			return err
		}
		if len(streams[0].Messages) == 0 {
			position = unread
		}
		byPath := map[string][]redis.XMessage{}
		for _, message := range streams[0].Messages {
			path := fmt.Sprint(message.Values["path"])
			byPath[path] = append(byPath[path], message)
		}
		var batch errgroup.Group
		for path, messages := range byPath {
			batch.Go(func() error { return w.deliver(ctx, path, messages) })
		}
		if err := batch.Wait(); err != nil {
			return err
		}
	}
}

// deliver sends one product's writes in order.
func (w writer) deliver(ctx context.Context, path string, messages []redis.XMessage) error {
	for _, message := range messages {
		if _, err := call(ctx, http.MethodPut, w.originURL+path, fmt.Sprint(message.Values["body"])); err != nil {
			return err
		}
		if err := w.redis.XAck(ctx, writeStream, writeGroup, message.ID).Err(); err != nil {
			return err
		}
	}
	return nil
}

// killWriter kills the writer while the origin is behind, starts another, and counts what reached the origin.
func killWriter(ctx context.Context, l *lab, result *report) error {
	const acknowledged = 200
	announce("killing the write-back writer")
	started, err := l.startOne(single("kill", l.baseline("singleflight", time.Hour)))
	if err != nil {
		return err
	}
	address, err := started.startServer(writerCommand)
	if err != nil {
		return err
	}
	var burst errgroup.Group
	burst.SetLimit(16)
	for id := 1; id <= acknowledged; id++ { // a product each, so that a repeat cannot hide a loss
		burst.Go(func() error {
			_, err := putProduct(ctx, address, product{ID: id, Version: 2})
			return err
		})
	}
	if err := burst.Wait(); err != nil {
		return err
	}
	started.others[0].Kill()
	behind, _, err := auditWrites(ctx, started, acknowledged)
	if err != nil {
		return err
	}

	if _, err := started.startServer(writerCommand); err != nil {
		return err
	}
	connection := redis.NewClient(&redis.Options{Addr: started.redis[0].Address})
	defer func() { _ = connection.Close() }()
	if err := await(ctx, func() (bool, error) {
		groups, err := connection.XInfoGroups(ctx, writeStream).Result()
		return len(groups) == 1 && groups[0].Pending == 0 && groups[0].Lag == 0, err
	}); err != nil {
		return fmt.Errorf("wait for the stream to drain: %w", err)
	}
	lost, repeated, err := auditWrites(ctx, started, acknowledged)
	if err != nil {
		return err
	}
	result.note("Kill: the write-back writer gets SIGKILL after %d acknowledged writes, and a new one reads the stream. Delivery is at least once.", acknowledged)
	result.table("Writer killed", "acknowledged", "not at the origin then", "lost", "applied twice").
		add("back", acknowledged, float64(behind), float64(lost), float64(repeated))
	result.check(behind > 0 && lost == 0, "back: of the %d writes that the killed writer owed the origin, none is lost (%d)", behind, lost)
	return nil
}

// auditWrites counts, among products written once each, those that the origin lacks or applied twice.
func auditWrites(ctx context.Context, origin *fleet, count int) (absent, repeated int, err error) {
	for id := 1; id <= count; id++ {
		stats, err := origin.originStats(ctx, id)
		switch {
		case err != nil:
			return 0, 0, err
		case stats.ProductVersion < 2:
			absent++
		case stats.ProductVersion > 2:
			repeated++
		}
	}
	return absent, repeated, nil
}
