package main

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"
)

// strategies are the presets. Each after singleflight adds one defence to it, and full has them all.
var strategies = []string{"naive", "singleflight", "jitter", "refresh-ahead", "swr", "full"}

// settings are herdgate's settings and the origin's behaviour in one run.
type settings struct {
	Strategy    string        `json:"strategy"`
	Coalesce    string        `json:"coalesce"`
	Beta        float64       `json:"beta"`
	Jitter      float64       `json:"jitter"`
	NegativeTTL time.Duration `json:"negative_ttl_ns"`
	OriginLimit int           `json:"origin_limit"`
	WriteMode   string        `json:"write_mode"`

	// The origin's Cache-Control. With a TTL of 0 it sends none.
	TTL                  time.Duration `json:"ttl_ns"`
	StaleWhileRevalidate time.Duration `json:"stale_while_revalidate_ns"`
	StaleIfError         time.Duration `json:"stale_if_error_ns"`

	OriginLatency latencyRange `json:"origin_latency"`
	OriginSlots   int          `json:"origin_slots"`
}

// baseline is a preset as it stands, in front of the origin that the flags describe.
func (o options) baseline(strategy string, ttl time.Duration) settings {
	preset := settings{
		Strategy: strategy, Coalesce: "fleet", WriteMode: "aside", TTL: cmp.Or(o.ttl, ttl),
		OriginLatency: cmp.Or(o.originLatency, latencyRange{80 * time.Millisecond, 120 * time.Millisecond}),
		OriginSlots:   cmp.Or(o.originConcurrency, 32),
	}
	if strategy == "naive" {
		preset.Coalesce = "off"
	}
	if strategy == "jitter" || strategy == "full" {
		preset.Jitter = 0.25
	}
	if strategy == "refresh-ahead" || strategy == "full" {
		preset.Beta = 1
	}
	if strategy == "swr" || strategy == "full" {
		preset.StaleWhileRevalidate, preset.StaleIfError = 2*preset.TTL, time.Hour
	}
	if strategy == "full" {
		preset.NegativeTTL, preset.OriginLimit = 5*time.Second, preset.OriginSlots*7/8
	}
	return preset
}

// defended is the preset of a run under test, with the flags that override it.
func (o options) defended(strategy string, ttl time.Duration) settings {
	preset := o.baseline(cmp.Or(o.strategy, strategy), ttl)
	if o.beta != nil {
		preset.Beta = *o.beta
	}
	if o.jitterPercent != nil {
		preset.Jitter = *o.jitterPercent / 100
	}
	if o.negativeTTL != nil {
		preset.NegativeTTL = *o.negativeTTL
	}
	return preset
}

// capacity is the number of calls a second that the origin can serve.
func (s settings) capacity() float64 {
	return float64(s.OriginSlots) / s.OriginLatency.mean().Seconds()
}

func (s settings) describeOrigin() string {
	return fmt.Sprintf("origin: %d slots at %s, about %.0f calls a second", s.OriginSlots, s.OriginLatency, s.capacity())
}

func (s settings) cacheControl() string {
	if s.TTL == 0 {
		return ""
	}
	header := fmt.Sprintf("max-age=%.0f", s.TTL.Seconds())
	if s.StaleWhileRevalidate > 0 {
		header += fmt.Sprintf(", stale-while-revalidate=%.0f", s.StaleWhileRevalidate.Seconds())
	}
	if s.StaleIfError > 0 {
		header += fmt.Sprintf(", stale-if-error=%.0f", s.StaleIfError.Seconds())
	}
	return header
}

func (s settings) proxyFlags() []string {
	return []string{
		"--coalesce", s.Coalesce, "--beta", fmt.Sprint(s.Beta), "--jitter", fmt.Sprint(s.Jitter),
		"--negative-ttl", s.NegativeTTL.String(), "--origin-concurrency", strconv.Itoa(s.OriginLimit),
		"--write-mode", s.WriteMode,
	}
}

func (s settings) stubFlags() []string {
	return []string{
		"-latency", s.OriginLatency.String(), "-concurrency", strconv.Itoa(s.OriginSlots), "-cache-control", s.cacheControl(),
	}
}

// latencyRange is the origin's time to answer, drawn evenly between two bounds.
type latencyRange struct {
	Low  time.Duration `json:"low_ns"`
	High time.Duration `json:"high_ns"`
}

func (r *latencyRange) set(text string) error {
	lowText, highText, isRange := strings.Cut(text, "-")
	if !isRange {
		highText = lowText
	}
	low, lowErr := time.ParseDuration(lowText)
	high, highErr := time.ParseDuration(highText)
	if lowErr != nil || highErr != nil || high < low || low < time.Millisecond || high > 10*time.Second {
		return errors.New("want a duration from 1ms to 10s, or a rising range such as 80ms-120ms")
	}
	*r = latencyRange{low, high}
	return nil
}

func (r latencyRange) mean() time.Duration { return (r.Low + r.High) / 2 }

// fixed has the same mean and no spread, for experiments that compare milliseconds.
func (r latencyRange) fixed() latencyRange { return latencyRange{r.mean(), r.mean()} }

func (r latencyRange) String() string {
	if r.Low == r.High {
		return r.Low.String()
	}
	return r.Low.String() + "-" + r.High.String()
}
