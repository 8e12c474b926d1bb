package cli

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/herdgate/herdgate/httpcache"
	"github.com/herdgate/herdgate/internal/operate/admin"
	"github.com/herdgate/herdgate/internal/operate/urllist"
	"github.com/herdgate/herdgate/internal/operate/warm"
)

const explainHelp = `Usage: herdgate explain URL [flags]

Says whether and why a URL or path is cached, under which key, for how long,
when it will be refreshed, and what to change if it is not cached. A URL that
the cache has not seen is first requested once through the proxy. So is a request
with -H, --cookie or -d, unless it is kept out of the cache, as a mutation is.
`

func (c *command) explain(ctx context.Context) error {
	c.endpoints.declareProxy(c.flags)
	noFetch := c.flags.Bool("no-fetch", false, "send no request through the proxy")
	var given requestFields
	given.declare(c.flags)
	var data bodyFlags
	data.declare(c.flags)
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
	fields, err := given.header()
	if err != nil {
		return usageError{err}
	}
	body, err := data.read(fields)
	if err != nil {
		return usageError{err}
	}
	if len(fields) > 0 {
		fields = withDefaultFields(fields)
	}
	answer, err := c.endpoints.inspectRequest(ctx, operands[0], fields, body)
	if err != nil {
		return err
	}
	if body.method != "" && answer.Method != body.method {
		return errors.New("this replica is of a release that explains only GET")
	}
	var fetchErr error
	if (!answer.seen() || len(fields) > 0 || answer.isStoredRedirect()) && answer.Passed == "" && !*noFetch && body.client == "" {
		var again adminAnswer
		again, fetchErr = c.fetchAndInspect(ctx, answer, fields, body)
		if fetchErr == nil {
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

// withDefaultFields adds those of curl's fields that the operator has not given.
func withDefaultFields(fields http.Header) http.Header {
	header := warm.Variants()[0]
	header.Set("User-Agent", "herdgate-explain")
	maps.Copy(header, fields)
	return header
}

// isStoredRedirect reports whether the cache holds a redirect, whose Location only a request shows.
func (a adminAnswer) isStoredRedirect() bool {
	return slices.ContainsFunc(a.Variants, func(v httpcache.VariantReport) bool { return v.Status/100 == 3 && v.State == "fresh" })
}

// fetchAndInspect requests a key, not the URL as typed, since the proxy alone
// knows which scheme and host a bare path stands for.
func (c *command) fetchAndInspect(ctx context.Context, before adminAnswer, fields http.Header, body requestBody) (adminAnswer, error) {
	listed := urllist.Split(before.Key)
	proxy, err := c.endpoints.newProxyClient(1, defaultTimeout)
	if err != nil {
		return adminAnswer{}, err
	}
	defer proxy.client.CloseIdleConnections()
	proxy.body = body
	header := withDefaultFields(fields)
	status, storeErr := proxy.store(ctx, listed, header)
	if errors.As(storeErr, &noProxyError{}) {
		return adminAnswer{}, storeErr
	}
	switch {
	case len(fields) > 0 && status.header != nil:
		c.warn("a request with these fields through " + proxy.address + " got Cache-Status: " + strings.Join(status.header.Values("Cache-Status"), ", "))
	case !before.seen():
		c.warn("the cache had not seen this URL, so it was requested once through " + proxy.address)
	}
	for _, remark := range remarksOn(listed, status.header) {
		c.warn(remark)
	}
	answer, err := c.endpoints.inspectRequest(ctx, before.Key, fields, body)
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

// remarksOn returns what a response's header shows and the cache keeps no record of.
func remarksOn(listed urllist.URL, header http.Header) (remarks []string) {
	const keepPersonal = ", so it may be personal: do not make it cacheable for requests that have a cookie"
	var names []string
	for _, line := range header.Values("Set-Cookie") {
		name, _, _ := strings.Cut(line, "=")
		names = append(names, name)
	}
	if len(names) > 0 {
		remarks = append(remarks, "the page sets the cookie "+strings.Join(names, " and ")+keepPersonal)
	} else if httpguts.HeaderValuesContainsToken(header["Vary"], "Cookie") {
		remarks = append(remarks, "the page reads a cookie (Vary: Cookie)"+keepPersonal)
	}
	if location, err := urllist.Parse(header.Get("Location")); err == nil && listed.Scheme == "http" &&
		location == (urllist.URL{Scheme: "https", Host: listed.Host, Target: listed.Target}) {
		remarks = append(remarks, "the origin redirects this URL to its https form. If a balancer in front ends TLS, clients loop "+
			"unless it sends X-Forwarded-Proto and its address is in HERDGATE_TRUSTED_PROXIES")
	}
	return remarks
}
