package cli

import (
	"context"
	"fmt"
	"net"
	"net/url"
	"slices"

	"github.com/herdgate/herdgate/internal/operate/urllist"
)

// siteOfPaths returns the scheme and host that clients use, for the bare paths among urls,
// since those are part of the key. The remark, if any, is for the operator.
func (c *command) siteOfPaths(ctx context.Context, proxy *proxyClient, urls []string) (chosen urllist.URL, remark string) {
	first := slices.IndexFunc(urls, func(listed string) bool { return urllist.Split(listed).Host == "" })
	// A name without a port, as in --proxy https://shop.example, is the site itself.
	if first < 0 || proxy.base.Port() == "" && !isAddress(proxy.base) {
		return chosen, ""
	}
	const advice = "Clients that send another Host will miss: list full URLs, or set HERDGATE_PUBLIC_HOST on the proxy"
	answer, err := c.endpoints.inspect(ctx, urls[first])
	if err != nil {
		return chosen, fmt.Sprintf("paths were requested under %s, as the admin port did not say which host clients use (%v). Unless the proxy has HERDGATE_PUBLIC_HOST, list full URLs", proxy.base, err)
	}
	site, err := url.Parse(answer.Key)
	if err != nil || answer.HostFrom == "listen" {
		return chosen, fmt.Sprintf("paths were warmed under %s, as the proxy has seen no client yet. %s", proxy.base, advice)
	}
	chosen = urllist.URL{Scheme: site.Scheme, Host: site.Host}
	if answer.HostFrom == "public-host" {
		return chosen, ""
	}
	remark = fmt.Sprintf("paths were warmed under %s://%s, the host that the proxy has been asked for most", site.Scheme, site.Host)
	// This command's own earlier requests count too.
	if site.Host == proxy.base.Host || isAddress(site) {
		remark += ". " + advice
	}
	return chosen, remark
}

func isAddress(base *url.URL) bool {
	return base.Hostname() == "localhost" || net.ParseIP(base.Hostname()) != nil
}
