// Package warm keeps the URLs of WARM_FILE in the cache without traffic.
package warm

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/herdgate/herdgate/internal/operate/urllist"
)

const (
	workers = 8
	// startLimit is the longest that warming keeps a replica unready.
	startLimit = 30 * time.Second
	// readLimit bounds the reading of an index and all its sitemaps.
	readLimit = 10 * time.Minute
	// A URL is looked at within these intervals, whatever its lifetime. The
	// longest brings back one that was purged or evicted.
	shortestInterval = 50 * time.Millisecond
	longestInterval  = 5 * time.Minute
	// loggedFailures is how many failures a minute are logged; all are counted.
	loggedFailures = 20
)

// Options configures a Warmer. Every field but GuessedSite is required.
type Options struct {
	// File is the path of a list of URLs or of a sitemap.
	File string
	// GuessedSite is the scheme and host that Fetch gives a bare path, if the operator has not chosen them.
	GuessedSite string
	// Fetch makes sure that one variant of a full URL or a path is stored and
	// not due for refresh, and returns how long until it should be called again.
	Fetch func(ctx context.Context, rawURL string, header http.Header) (next time.Duration, err error)
	// Open fetches an index's sitemap from the origin of its route.
	Open urllist.Open
	// Failed is called for each URL, line or file that could not be used.
	Failed func()
	Logger *slog.Logger
}

// Warmer fetches a list of URLs and refreshes each ahead of its expiry.
type Warmer struct {
	options Options
	ready   chan struct{}
	reload  chan struct{}

	// The rest belongs to the goroutine in Run.
	schedule  schedule
	logMinute time.Time
	logged    int
}

// New returns a Warmer that does nothing until Run.
func New(options Options) *Warmer {
	return &Warmer{options: options, ready: make(chan struct{}), reload: make(chan struct{}, 1)}
}

// Ready is closed once every URL has been tried, or 30 seconds into Run.
func (w *Warmer) Ready() <-chan struct{} { return w.ready }

// Reload has the file read again, and does not wait for that. If the file
// cannot be read, the previous list stays in use.
func (w *Warmer) Reload() {
	select {
	case w.reload <- struct{}{}:
	default:
	}
}

// outcome is the end of one job.
type outcome struct {
	job  *job
	next time.Duration
	err  error
}

// reading is the end of one attempt to read the file.
type reading struct {
	list urllist.List
	err  error
}

// Run warms until ctx ends, and returns when its fetches have. Call it once.
func (w *Warmer) Run(ctx context.Context) {
	var goroutines sync.WaitGroup
	defer goroutines.Wait()
	outcomes := make(chan outcome, workers)

	// Each reading has its own channel, so that one which a reload overtook is never heard.
	var readings chan reading
	var readAgain <-chan time.Time
	stopReading, failedReadings := func() {}, 0
	read := func() {
		stopReading()
		readContext, cancel := context.WithTimeout(ctx, readLimit)
		result := make(chan reading, 1)
		readings, readAgain, stopReading = result, nil, cancel
		goroutines.Go(func() {
			defer cancel()
			result <- w.read(readContext)
		})
	}
	read()

	started, startEnds := time.Now(), time.After(startLimit)
	wakeUp := time.NewTimer(0)
	defer wakeUp.Stop()
	for ctx.Err() == nil {
		next, wake := w.schedule.take(time.Now())
		if next != nil {
			goroutines.Go(func() { outcomes <- w.warm(ctx, next) })
			continue
		}
		wakeUp.Stop()
		if !wake.IsZero() {
			wakeUp.Reset(time.Until(wake))
		}
		if startEnds != nil && readings == nil && w.schedule.untried == 0 {
			w.options.Logger.Info("warmed", "urls", w.schedule.listed, "failed", len(w.schedule.failing)+w.schedule.retrying,
				"took", time.Since(started).Round(time.Millisecond).String())
			startEnds = nil
			close(w.ready)
		}
		select {
		case <-ctx.Done():
		case <-wakeUp.C:
		case <-startEnds:
			w.options.Logger.Warn("turning ready while warming goes on", "after", startLimit.String(), "urls_left", w.schedule.untried)
			startEnds = nil
			close(w.ready)
		case <-w.reload:
			failedReadings = 0
			read()
		case <-readAgain:
			read()
		case result := <-readings:
			readings = nil
			if ctx.Err() == nil && !w.adopt(result) {
				failedReadings++
				readAgain = time.After(backoff(failedReadings))
			}
		case done := <-outcomes:
			if done.err != nil && ctx.Err() == nil {
				w.fail("cannot warm a URL", slog.String("url", masked(done.job.url)), slog.String("error", masked(done.err.Error())))
			}
			w.schedule.finish(done, time.Now())
		}
	}
}

func (w *Warmer) read(ctx context.Context) reading {
	file, err := os.Open(w.options.File)
	if err != nil {
		return reading{err: err}
	}
	defer func() { _ = file.Close() }()
	list, err := urllist.Read(ctx, w.options.File, file, w.options.Open)
	if err == nil && len(list.URLs) == 0 && len(list.Problems) > 0 {
		err = errors.New("no usable URL: " + list.Problems[0].String())
	}
	return reading{list, err}
}

// adopt schedules what was read, and reports whether that was the whole list.
func (w *Warmer) adopt(result reading) (whole bool) {
	if result.err != nil {
		w.options.Failed()
		w.options.Logger.Error("cannot read the warm file; the previous list stays in use", "urls", w.schedule.listed, "error", masked(result.err.Error()))
		return false
	}
	for _, guess := range result.list.Guesses {
		w.options.Logger.Warn("the warm file is ambiguous", "guess", masked(guess.String()))
	}
	for _, problem := range result.list.Problems {
		w.fail("cannot use a line of the warm file", slog.String("error", masked(problem.String())))
	}
	urls := result.list.URLs
	if site := w.options.GuessedSite; site != "" && slices.ContainsFunc(urls, func(listed string) bool { return urllist.Split(listed).Host == "" }) {
		w.options.Logger.Warn("the warm file has bare paths, and clients that use another host will miss them; list full URLs, or set HERDGATE_PUBLIC_HOST", "warmed_under", site)
	}
	// The URLs of a sitemap that could not be fetched have not left the list.
	w.schedule.load(urls, result.list.Incomplete, time.Now())
	w.options.Logger.Info("read the warm file", "file", w.options.File, "urls", w.schedule.listed)
	return !result.list.Incomplete
}

// warm stops at the first variant that fails, as the others would fail alike.
// A variant that the response does not vary on is found stored, and costs no fetch.
func (w *Warmer) warm(ctx context.Context, next *job) outcome {
	var soonest time.Time
	variants, withAccept := Variants(), false
	for i := 0; i < len(variants); i++ {
		wait, err := w.options.Fetch(ctx, next.url, variants[i])
		if err != nil {
			return outcome{next, wait, err}
		}
		if due := time.Now().Add(wait); soonest.IsZero() || due.Before(soonest) {
			soonest = due
		}
		// A response that is never fresh is fetched for every variant, whatever its Vary.
		next.lasting = next.lasting || wait > time.Second
		if next.lasting && !withAccept {
			variants, withAccept = append(variants, AcceptVariants(next.url)...), true
		}
	}
	return outcome{job: next, next: time.Until(soonest)}
}

func (w *Warmer) fail(message string, attributes ...slog.Attr) {
	w.options.Failed()
	if time.Since(w.logMinute) >= time.Minute {
		w.logMinute, w.logged = time.Now(), 0
	}
	w.logged++
	switch {
	case w.logged <= loggedFailures:
		w.options.Logger.LogAttrs(context.Background(), slog.LevelWarn, message, attributes...)
	case w.logged == loggedFailures+1:
		w.options.Logger.Warn("further warming failures this minute are counted but not logged")
	}
}
