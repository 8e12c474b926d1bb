package cli

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/herdgate/herdgate/internal/admin"
	"github.com/herdgate/herdgate/internal/urllist"
	"github.com/herdgate/herdgate/internal/warm"
)

const explainHelp = `Usage: herdgate explain URL [flags]

Says whether and why a URL or path is cached, under which key, for how long,
when it will be refreshed, and what to change if it is not cached. A URL that
the cache has not seen is first requested once through the proxy.
`

func (c *command) explain(ctx context.Context) error {
	c.endpoints.declareProxy(c.flags)
	noFetch := c.flags.Bool("no-fetch", false, "do not request a URL that the cache has not seen")
	operands, err := c.parse(explainHelp)
	if err != nil {
		return err
	}
	if len(operands) != 1 {
		return badUsage("want one URL or path")
	}
	if _, err := urllist.Parse(operands[0]); err != nil {
		return usageError{err}
	}
	answer, err := c.endpoints.inspect(ctx, operands[0])
	if err != nil {
		return err
	}
	var fetchErr error
	if !answer.seen() && !*noFetch {
		var again adminAnswer
		if again, fetchErr = c.fetchAndInspect(ctx, answer.Key); fetchErr == nil {
			answer = again
		}
	}
	if c.json {
		_, err = c.stdout.Write(answer.body)
		return errors.Join(fetchErr, err)
	}
	for _, sentence := range answer.Explanation {
		c.say(sentence)
	}
	return fetchErr
}

// fetchAndInspect requests a key, not the URL as typed, since the proxy alone
// knows which scheme and host a bare path stands for.
func (c *command) fetchAndInspect(ctx context.Context, key string) (adminAnswer, error) {
	listed := urllist.Split(key)
	proxy, err := c.endpoints.newProxyClient(1, defaultTimeout)
	if err != nil {
		return adminAnswer{}, err
	}
	defer proxy.client.CloseIdleConnections()
	header := warm.Variants()[0]
	header.Set("User-Agent", "herdgate-explain")
	status, storeErr := proxy.store(ctx, listed, header)
	if errors.As(storeErr, &noProxyError{}) {
		return adminAnswer{}, storeErr
	}
	c.warn("the cache had not seen this URL, so it was requested once through " + proxy.address)
	answer, err := c.endpoints.inspect(ctx, key)
	switch {
	case err != nil || answer.seen():
	case storeErr != nil:
		c.warn("the result of that request: " + storeErr.Error())
	case !status.hit && status.age > 0 && missesAgain(ctx, proxy, listed, header):
		c.warn(fmt.Sprintf("the response was stale on arrival, with Age: %d. %s", status.age, admin.StaleOnArrivalAdvice))
	case proxy.forwardsScheme(listed):
		c.warn("the response was stored under another key: " + proxy.schemeAdvice(listed))
	default:
		c.warn("the response was stored, but not in this cache; do --proxy and --admin name the same replica?")
	}
	return answer, err
}

// missesAgain tells a response that was too old to keep from one that another cache keeps.
func missesAgain(ctx context.Context, proxy *proxyClient, listed urllist.URL, header http.Header) bool {
	status, err := proxy.store(ctx, listed, header)
	return err == nil && !status.hit
}
