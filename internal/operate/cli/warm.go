package cli

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/herdgate/herdgate/internal/operate/urllist"
	"github.com/herdgate/herdgate/internal/operate/warm"
)

const warmHelp = `Usage: herdgate warm FILE-or-URL [flags]

Requests each URL of a list, a CSV file or a sitemap through a running proxy,
in the variants that browsers and curl ask for. "-" reads standard input. The
exit status is 0 only if every line was usable and every URL is now cached.
`

const (
	maxConcurrency = 1024
	// shownFailures keeps a dead origin from filling the terminal.
	shownFailures = 20
)

// warmSummary is the output of warm --json.
type warmSummary struct {
	URLs          int           `json:"urls"`
	Fetched       int           `json:"fetched"`
	AlreadyCached int           `json:"already_cached"`
	Failed        []warmFailure `json:"failed"`
	BadLines      []string      `json:"bad_lines"`
	Seconds       float64       `json:"seconds"`
	// Error is why the run as a whole stopped or missed its purpose.
	Error string `json:"error,omitempty"`

	// forwarded is the latest success whose scheme was only forwarded, if any.
	forwarded urllist.URL
}

type warmFailure struct {
	URL   string `json:"url"`
	Error string `json:"error"`
}

func (c *command) warm(ctx context.Context) error {
	c.endpoints.declareProxy(c.flags)
	concurrency := c.flags.Int("concurrency", 8, "`COUNT` of requests in flight")
	timeout := defaultTimeout
	c.flags.Func("timeout", "`DURATION` allowed for one request (default 60s)", func(value string) (err error) {
		if _, err := strconv.ParseFloat(value, 64); err == nil {
			value += "s"
		}
		timeout, err = time.ParseDuration(value)
		if err != nil || timeout <= 0 {
			return errors.New("want a duration above 0, such as 90s")
		}
		return nil
	})
	dryRun := c.flags.Bool("dry-run", false, "print the URLs as they were read, and warm none")
	operands, err := c.parse(warmHelp)
	switch {
	case err != nil:
		return err
	case len(operands) != 1:
		return badUsage("want one file or URL, which holds a list of URLs or a sitemap")
	case *concurrency < 1 || *concurrency > maxConcurrency:
		return badUsage(fmt.Sprintf("--concurrency is %d: want 1 to %d", *concurrency, maxConcurrency))
	case *dryRun && c.json:
		return badUsage("--dry-run prints one URL a line, and takes no --json")
	}
	proxy, err := c.endpoints.newProxyClient(*concurrency, timeout)
	if err != nil {
		return err
	}
	defer proxy.client.CloseIdleConnections()
	list, err := readSource(ctx, operands[0], proxy)
	if err != nil {
		return err
	}
	summary := &warmSummary{URLs: len(list.URLs), Failed: []warmFailure{}, BadLines: []string{}}
	for _, guess := range list.Guesses {
		c.warn(guess.String())
	}
	for _, problem := range list.Problems {
		summary.BadLines = append(summary.BadLines, problem.String())
		c.warnOfFailure(len(summary.BadLines), problem.String())
	}
	switch {
	case len(list.URLs) == 0 && len(list.Problems) == 0:
		return errors.New("no URL to warm: want a line, a first column or a <loc> that starts with http://, https:// or /")
	case *dryRun:
		for _, listed := range list.URLs {
			c.say(listed)
		}
	default:
		site, remark := c.siteOfPaths(ctx, proxy, list.URLs)
		err = c.warmAll(ctx, proxy, site, list.URLs, *concurrency, summary)
		if err == nil {
			err = c.checkScheme(ctx, proxy, summary.forwarded)
		}
		if remark != "" && summary.Fetched+summary.AlreadyCached > 0 {
			c.warn(remark)
		}
		c.printSummary(summary, err)
	}
	if err == nil && len(summary.Failed)+len(summary.BadLines) > 0 {
		return errReported
	}
	return err
}

func (c *command) warmAll(ctx context.Context, proxy *proxyClient, site urllist.URL, urls []string, concurrency int, summary *warmSummary) error {
	started := time.Now()
	bar := newProgressBar(c.stderr, len(urls))
	var mutex sync.Mutex // guards summary and the terminal
	group, running := errgroup.WithContext(ctx)
	group.SetLimit(concurrency)
	for _, text := range urls {
		if running.Err() != nil {
			break
		}
		listed := urllist.Split(text)
		if listed.Host == "" {
			listed.Scheme, listed.Host = site.Scheme, site.Host
		}
		group.Go(func() error {
			wasCached, err := warmOne(running, proxy, listed)
			if err != nil && running.Err() != nil || errors.As(err, &noProxyError{}) {
				return err
			}
			mutex.Lock()
			defer mutex.Unlock()
			switch {
			case err != nil:
				summary.Failed = append(summary.Failed, warmFailure{listed.String(), err.Error()})
				if len(summary.Failed) <= shownFailures+1 {
					_ = bar.Clear()
				}
				c.warnOfFailure(len(summary.Failed), fmt.Sprintf("%s: %v", listed, err))
			case wasCached:
				summary.AlreadyCached++
			default:
				summary.Fetched++
			}
			if err == nil && proxy.forwardsScheme(listed) {
				summary.forwarded = listed
			}
			_ = bar.Add(1)
			return nil
		})
	}
	err := group.Wait()
	_ = bar.Clear()
	summary.Seconds = time.Since(started).Round(time.Millisecond).Seconds()
	if err == nil {
		err = ctx.Err()
	}
	return err
}

func warmOne(ctx context.Context, proxy *proxyClient, listed urllist.URL) (wasCached bool, err error) {
	variants := warm.Variants()
	var status proxyStatus
	wasCached = true
	withAccept := false
	for i := 0; i < len(variants); i++ {
		status, err = proxy.store(ctx, listed, variants[i])
		if err != nil {
			return false, err
		}
		wasCached = wasCached && status.hit
		if status.variesOnAccept && !withAccept {
			variants, withAccept = append(variants, warm.AcceptVariants(listed.Target)...), true
		}
	}
	if status.hit {
		return wasCached, nil
	}
	// A response can be stored and still never be served without asking the origin.
	status, err = proxy.store(ctx, listed, variants[len(variants)-1])
	if err == nil && status.forwarded && !status.collapsed {
		err = errors.New("stored, but the next request went to the origin again; herdgate explain says why")
	}
	return false, err
}

// checkScheme finds out whether the proxy trusted X-Forwarded-Proto. If it
// did not, every response said "stored", but under a key that no client uses.
func (c *command) checkScheme(ctx context.Context, proxy *proxyClient, forwarded urllist.URL) error {
	if forwarded.Scheme == "" {
		return nil
	}
	direct := forwarded
	direct.Scheme = proxy.base.Scheme
	answer, err := c.endpoints.inspect(ctx, forwarded.String())
	if err == nil && len(answer.Variants) > 0 {
		return nil
	}
	answer, err = c.endpoints.inspect(ctx, direct.String())
	if err == nil && len(answer.Variants) > 0 {
		return fmt.Errorf("%s was stored as %s: %s", forwarded, answer.Key, proxy.schemeAdvice(forwarded))
	}
	c.warn("could not check through the admin port which scheme the URLs were stored under: " + proxy.schemeAdvice(forwarded))
	return nil
}

func (c *command) warnOfFailure(number int, message string) {
	if number <= shownFailures {
		c.warn(message)
	} else if number == shownFailures+1 {
		c.warn("more like these are counted but not shown; --json lists them all")
	}
}

func (c *command) printSummary(summary *warmSummary, stopped error) {
	if c.json {
		if stopped != nil {
			summary.Error = stopped.Error()
		}
		_ = json.NewEncoder(c.stdout).Encode(summary)
		return
	}
	warmed := summary.Fetched + summary.AlreadyCached
	line := fmt.Sprintf("Warmed %d of %s in %.1fs: %d fetched, %d already cached, %d failed",
		warmed, plural(summary.URLs, "URL"), summary.Seconds, summary.Fetched, summary.AlreadyCached, len(summary.Failed))
	if left := summary.URLs - warmed - len(summary.Failed); left > 0 {
		line += fmt.Sprintf(", %d not done", left)
	}
	if len(summary.BadLines) > 0 {
		line += "; " + plural(len(summary.BadLines), "bad line")
	}
	c.say(line + ".")
}
