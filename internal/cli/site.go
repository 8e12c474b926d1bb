package cli

import (
	"context"
	"fmt"
	"net"
	"net/url"
	"slices"

	"github.com/herdgate/herdgate/internal/urllist"
)

// placePaths gives the bare paths among urls the scheme and host that clients
// use, since those are part of the key. The remark, if any, is for the operator.
func (c *command) placePaths(ctx context.Context, proxy *proxyClient, urls []urllist.URL) (remark string) {
	first := slices.IndexFunc(urls, func(listed urllist.URL) bool { return listed.Host == "" })
	// A name without a port, as in --proxy https://shop.example, is the site itself.
	if first < 0 || proxy.base.Port() == "" && !isAddress(proxy.base) {
		return ""
	}
	const advice = "Clients that send another Host will miss: list full URLs, or set HERDGATE_PUBLIC_HOST on the proxy"
	answer, err := c.endpoints.inspect(ctx, urls[first].Target)
	if err != nil {
		return fmt.Sprintf("paths were requested under %s, as the admin port did not say which host clients use (%v). Unless the proxy has HERDGATE_PUBLIC_HOST, list full URLs", proxy.base, err)
	}
	site, err := url.Parse(answer.Key)
	if err != nil || answer.HostFrom == "listen" {
		return fmt.Sprintf("paths were warmed under %s, as the proxy has seen no client yet. %s", proxy.base, advice)
	}
	for i := range urls {
		if urls[i].Host == "" {
			urls[i].Scheme, urls[i].Host = site.Scheme, site.Host
		}
	}
	if answer.HostFrom == "public-host" {
		return ""
	}
	remark = fmt.Sprintf("paths were warmed under %s://%s, the host that the proxy has been asked for most", site.Scheme, site.Host)
	// This command's own earlier requests count too.
	if site.Host == proxy.base.Host || isAddress(site) {
		remark += ". " + advice
	}
	return remark
}

func isAddress(base *url.URL) bool {
	return base.Hostname() == "localhost" || net.ParseIP(base.Hostname()) != nil
}
