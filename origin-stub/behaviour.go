package main

import (
	"errors"
	"flag"
	"math/rand/v2"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"
)

const defaultCacheControl = "max-age=5, stale-while-revalidate=30, stale-if-error=300"

// behaviour is the part of the options that /_stub/control can change.
type behaviour struct {
	latency         latencyRange
	cacheControl    headerValue
	hotCacheControl headerValue
	failure         failureMode
	retryAfter      headerValue
}

func defaultBehaviour() behaviour {
	return behaviour{
		latency:         latencyRange{50 * time.Millisecond, 200 * time.Millisecond},
		cacheControl:    defaultCacheControl,
		hotCacheControl: defaultCacheControl,
		failure:         failNone,
	}
}

// declare names each field once, for the command line and the control route alike.
func (b *behaviour) declare(flags *flag.FlagSet) {
	flags.Var(&b.latency, "latency", "time to answer: a `duration`, or a range drawn from evenly")
	flags.Var(&b.cacheControl, "cache-control", "Cache-Control `value` of products; empty sends none")
	flags.Var(&b.hotCacheControl, "hot-cache-control", "Cache-Control `value` of the -hot-ids lowest ids")
	flags.Var(&b.failure, "failure", "failure `mode`: none, 500, 503, reset, hang or truncate")
	flags.Var(&b.retryAfter, "retry-after", "Retry-After `value` of 500 and 503 answers; empty sends none")
}

type latencyRange struct{ low, high time.Duration }

func (l *latencyRange) Set(text string) error {
	lowText, highText, isRange := strings.Cut(text, "-")
	if !isRange {
		highText = lowText
	}
	low, lowErr := time.ParseDuration(lowText)
	high, highErr := time.ParseDuration(highText)
	if lowErr != nil || highErr != nil || high < low {
		return errors.New("want a duration such as 100ms, or a rising range such as 50ms-200ms")
	}
	*l = latencyRange{low, high}
	return nil
}

func (l *latencyRange) String() string {
	if l.low == l.high {
		return l.low.String()
	}
	return l.low.String() + "-" + l.high.String()
}

// draw returns the latency of the request with this sequence number.
func (l *latencyRange) draw(seed, sequence uint64) time.Duration {
	return l.low + time.Duration(scramble(seed, sequence)%(uint64(l.high-l.low)+1))
}

// scramble is a random number that depends on its arguments alone.
func scramble(seed, index uint64) uint64 {
	return rand.NewPCG(seed, index).Uint64()
}

type headerValue string

func (h *headerValue) Set(text string) error {
	if !httpguts.ValidHeaderFieldValue(text) {
		return errors.New("a header value cannot hold control characters")
	}
	*h = headerValue(text)
	return nil
}

func (h *headerValue) String() string { return string(*h) }

type failureMode string

const (
	failNone        failureMode = "none"
	failInternal    failureMode = "500"
	failUnavailable failureMode = "503"
	failReset       failureMode = "reset"    // a TCP reset in place of an answer
	failHang        failureMode = "hang"     // silence until the client leaves or the mode changes
	failTruncate    failureMode = "truncate" // a 200 whose body stops half way
)

func (f *failureMode) Set(text string) error {
	switch mode := failureMode(strings.ToLower(text)); mode {
	case "":
		*f = failNone
	case failNone, failInternal, failUnavailable, failReset, failHang, failTruncate:
		*f = mode
	default:
		return errors.New("want none, 500, 503, reset, hang or truncate")
	}
	return nil
}

func (f *failureMode) String() string { return string(*f) }
