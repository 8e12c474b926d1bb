package main

import (
	"context"
	"fmt"
	"os/exec"
	"strconv"
	"time"

	"github.com/herdgate/herdgate/loadtest/lab/internal/chart"
	"github.com/herdgate/herdgate/test/rig"
)

const (
	saleWorkers = 16
	phpWorkers  = 4
	// saleWork is the time that the origin takes for any request.
	saleWork = 100 * time.Millisecond
	// saleSettling is the start of the flood, which the figures leave out.
	saleSettling = 3 * time.Second
)

// saleRun is one proxy, or fleet, in front of its own origin.
type saleRun struct {
	name string
	// capacity is herdgate's ORIGIN_CAPACITY. Other proxies have a command instead.
	capacity string
	replicas int
	command  func(origin string) serverCommand
	php      bool
	// needs has the programs without which the run is left out.
	needs []string

	shop   *shop
	visits visits
}

func saleRuns(quick bool) []*saleRun {
	stated := strconv.Itoa(saleWorkers)
	runs := []*saleRun{
		{name: "Varnish", command: varnishBefore, needs: []string{"varnishd"}},
		{name: "HAProxy, tuned", command: tunedHAProxyBefore, needs: []string{"haproxy"}},
		{name: "16, 2 replicas", capacity: stated, replicas: 2},
		{name: "auto", capacity: "auto", replicas: 1},
		{name: "auto, PHP-FPM", capacity: "auto", replicas: 1, php: true, needs: []string{phpFPM(), "nginx"}},
	}
	if quick {
		return runs
	}
	return append(runs, &saleRun{name: "16", capacity: stated, replicas: 1}, &saleRun{name: "auto, 2 replicas", capacity: "auto", replicas: 2})
}

func (r *saleRun) workers() int {
	if r.php {
		return phpWorkers
	}
	return saleWorkers
}

// sale floods an origin with three times its capacity in searches, and follows the checkouts and cold pages beside them.
func sale(ctx context.Context, l *lab) error {
	flood := sized(l, 10*time.Second, 5*time.Second)
	result := &report{Name: "sale", ownClients: true}
	result.note("The origin has %d workers and takes %s for any request; it queues the rest, and works for clients that have left. "+
		"Uncacheable searches come at three times its capacity for %s, then at a fifth of it. Checkouts (POST) and cold pages each add a twentieth. "+
		"Clients give up after %s. The figures leave out the first %s.", saleWorkers, saleWork, flood, salePatience, saleSettling)
	result.note("herdgate has no routes; a run's name gives its ORIGIN_CAPACITY. Varnish has the built-in VCL. HAProxy has maxconn %d, a lower priority class for /search "+
		"and timeout queue 1s. PHP-FPM has %d workers behind nginx, and load to match.", saleWorkers, phpWorkers)
	figures := result.table("Flash sale", "checkouts answered %", "checkout p99 ms", "cold pages answered %", "origin busy %", "most at the origin", "p99 ms from 2 s after")
	var runs []*saleRun
	for _, run := range saleRuns(l.quick) {
		if program := firstMissing(run.needs); program != "" {
			result.note("%s is left out: %s is not on PATH.", run.name, program)
			continue
		}
		announce("%s", run.name)
		if err := run.measure(ctx, l, flood); err != nil {
			return fmt.Errorf("%s: %w", run.name, err)
		}
		run.judge(result, figures, flood)
		runs = append(runs, run)
	}
	result.figure = saleFigure(runs, flood+saleAftermath)
	return l.publish(ctx, result)
}

func firstMissing(programs []string) string {
	for _, program := range programs {
		if _, err := exec.LookPath(program); err != nil {
			return program
		}
	}
	return ""
}

func (r *saleRun) measure(ctx context.Context, l *lab, flood time.Duration) error {
	f := &fleet{}
	defer f.stop()
	r.shop = newShop(r.workers())
	defer r.shop.close()
	origin, err := r.shop.start(f, r.php)
	if err != nil {
		return err
	}
	if r.command != nil {
		address, err := f.startServer(r.command(origin))
		if err != nil {
			return err
		}
		f.targets = []string{address}
	} else if err := r.startReplicas(l, f, origin); err != nil {
		return err
	}
	r.visits = visitShop(ctx, f.targets, float64(r.workers())/saleWork.Seconds(), flood, l.seed)
	return ctx.Err()
}

func (r *saleRun) startReplicas(l *lab, f *fleet, origin string) error {
	redisURL, err := f.startRedis()
	if err != nil {
		return err
	}
	for range r.replicas {
		proxy, err := rig.StartProxy(l.proxyBinary, "--origin", origin, "--redis-url", redisURL, "--origin-capacity", r.capacity)
		if err != nil {
			return err
		}
		f.proxies, f.targets = append(f.proxies, proxy), append(f.targets, addressOf(proxy.URL))
		if err := proxy.Await(func() error { return connectedToRedis(proxy) }); err != nil {
			return err
		}
	}
	return nil
}

func (r *saleRun) judge(result *report, figures *table, flood time.Duration) {
	during, after := r.visits.between(saleSettling, flood), r.visits.between(flood+2*time.Second, flood+saleAftermath)
	checkouts, pages, peak := during.of(checkoutPath), during.of(coldPath), r.shop.peakBetween(0, flood+saleAftermath)
	busy := r.busyPercent(saleSettling, flood)
	figures.add(r.name, checkouts.answeredPercent(), checkouts.p99(), pages.answeredPercent(), busy, peak, after.p99())
	if r.capacity == "" {
		return
	}
	if r.capacity != "auto" {
		result.check(peak <= saleWorkers, "%s: the origin never has more than its capacity (%.0f)", r.name, peak)
	}
	result.check(during.of(searchPath).allAnsweredOrRefused(), "%s: each search gets its answer, or 503 with Retry-After", r.name)
	result.target(checkouts.answeredPercent() >= 99 && pages.answeredPercent() >= 99, "%s: 99 %% of checkouts and cold pages are answered", r.name)
	result.target(checkouts.p99() <= 6*float64(saleWork.Milliseconds()), "%s: checkouts take at most 6 times their unloaded time", r.name)
	result.target(busy >= 85, "%s: the origin is at least 85 %% busy", r.name)
	result.target(after.answeredPercent() == 100 && after.p99() <= 3*float64(saleWork.Milliseconds()), "%s: back to normal within 2 s", r.name)
}

// busyPercent counts only the work whose answer reached a client.
func (r *saleRun) busyPercent(from, until time.Duration) float64 {
	return 100 * float64(r.visits.answeredBetween(from, until)) * saleWork.Seconds() / (until - from).Seconds() / float64(r.workers())
}

func saleFigure(runs []*saleRun, end time.Duration) chart.Figure {
	panel := func(title, unit string, logarithmic bool, value func(r *saleRun, from, until time.Duration) float64) chart.Panel {
		p := chart.Panel{Title: title, XLabel: "seconds", YLabel: unit, Logarithmic: logarithmic}
		for _, r := range runs {
			var c curve
			for from := time.Duration(0); from < end; from += time.Second {
				c.add(from.Seconds()+0.5, value(r, from, from+time.Second))
			}
			p.Series = append(p.Series, withoutGaps(c).series(r.name))
		}
		return p
	}
	return chart.Figure{
		Title:    "Flash sale: searches at three times the origin's capacity",
		Subtitle: fmt.Sprintf("The flood ends after %s. 16 and auto are herdgate's ORIGIN_CAPACITY.", end-saleAftermath),
		Rows: [][]chart.Panel{{
			panel("Checkouts answered", "%", false, func(r *saleRun, from, until time.Duration) float64 {
				return r.visits.between(from, until).of(checkoutPath).answeredPercent()
			}),
			panel("Slowest checkout", "ms", true, func(r *saleRun, from, until time.Duration) float64 {
				return r.visits.between(from, until).of(checkoutPath).p99()
			}),
		}, {
			panel("Requests at the origin", "working or queued", true, func(r *saleRun, from, until time.Duration) float64 { return r.shop.peakBetween(from, until) }),
			panel("Origin's work that reached a client", "% of its capacity", false, (*saleRun).busyPercent),
		}},
	}
}
