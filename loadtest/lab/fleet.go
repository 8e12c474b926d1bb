package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"

	"github.com/herdgate/herdgate/loadtest/lab/internal/load"
	"github.com/herdgate/herdgate/test/rig"
	"golang.org/x/sync/errgroup"
)

// layout says which processes one run needs.
type layout struct {
	Name     string   `json:"name"`
	Settings settings `json:"settings"`
	// Replicas is the number of herdgate processes. With 0 there is only the origin.
	Replicas int `json:"replicas"`
	// Shards, when set, makes Redis a Cluster.
	Shards     int      `json:"redis_shards,omitempty"`
	ProxyFlags []string `json:"proxy_flags,omitempty"`
	StubFlags  []string `json:"stub_flags,omitempty"`
	// warmFile is not in ProxyFlags, which are published, because it is a temporary path.
	warmFile string
}

func single(name string, settings settings, proxyFlags ...string) layout {
	return layout{Name: name, Settings: settings, Replicas: 1, ProxyFlags: proxyFlags}
}

// fleet is a running layout. Every run has its own origin and its own Redis.
type fleet struct {
	layout
	stub    *rig.Stub
	redis   []*rig.Redis
	proxies []*rig.Proxy
	others  []*rig.Process // a balancer, another cache, a writer
	targets []string       // where the load goes
}

// start brings up the layouts side by side. They stop with the experiment, or sooner by stop.
func (l *lab) start(layouts ...layout) ([]*fleet, error) {
	var group errgroup.Group
	fleets := make([]*fleet, len(layouts))
	for index, wanted := range layouts {
		fleets[index] = &fleet{layout: wanted}
		group.Go(func() error { return fleets[index].start(l) })
	}
	l.fleets = append(l.fleets, fleets...)
	return fleets, group.Wait()
}

func (l *lab) startOne(wanted layout) (*fleet, error) {
	fleets, err := l.start(wanted)
	return fleets[0], err
}

func (f *fleet) start(l *lab) (err error) {
	stubFlags := slices.Concat(f.Settings.stubFlags(), f.StubFlags, []string{"-seed", strconv.FormatUint(l.seed, 10)})
	f.stub, err = rig.StartStub(l.stubBinary, stubFlags...)
	if err != nil || f.Replicas == 0 {
		return err
	}
	redisURL, err := f.startRedis()
	if err != nil {
		return err
	}
	flags := slices.Concat(f.Settings.proxyFlags(), f.ProxyFlags,
		[]string{"--origin", f.stub.URL, "--redis-url", redisURL, "--public-host", load.Host})
	if f.warmFile != "" {
		flags = append(flags, "--warm-file", f.warmFile)
	}
	for range f.Replicas {
		proxy, err := rig.StartProxy(l.proxyBinary, flags...)
		if err != nil {
			return err
		}
		f.proxies = append(f.proxies, proxy)
		f.targets = append(f.targets, addressOf(proxy.URL))
	}
	for _, proxy := range f.proxies {
		if err := proxy.Await(func() error { return connectedToRedis(proxy) }); err != nil {
			return err
		}
	}
	return nil
}

func (f *fleet) startRedis() (redisURL string, err error) {
	if f.Shards > 0 {
		cluster, err := rig.StartCluster(f.Shards)
		if err != nil {
			return "", err
		}
		f.redis = cluster.Nodes
		return cluster.URL, nil
	}
	server, err := rig.StartRedis()
	if err != nil {
		return "", err
	}
	f.redis = []*rig.Redis{server}
	return server.URL, nil
}

func connectedToRedis(proxy *rig.Proxy) error {
	up, err := proxy.Metric("herdgate_redis_up")
	if err == nil && up != 1 {
		return errors.New("not connected to Redis")
	}
	return err
}

// stop ends every process. It may be called again.
func (f *fleet) stop() {
	for _, other := range f.others {
		_ = other.Stop() // gently, so that it ends its own children; its exit status is of no interest
	}
	for _, proxy := range f.proxies {
		proxy.Kill()
	}
	for _, server := range f.redis {
		server.Kill()
	}
	if f.stub != nil {
		f.stub.Kill()
	}
}

// fill stores the products first to last by reading them while the origin answers at once.
func (f *fleet) fill(ctx context.Context, first, last int) error {
	if err := f.stub.Control("latency", "0s"); err != nil {
		return err
	}
	if err := f.read(ctx, f.targets[0], first, last); err != nil {
		return err
	}
	return f.stub.Control("latency", f.Settings.OriginLatency.String())
}

// read asks one server for the products first to last, once each.
func (f *fleet) read(ctx context.Context, address string, first, last int) error {
	var done atomic.Int64
	total := last - first + 1
	defer showProgress(fmt.Sprintf("%s: warming %d", f.Name, total), func() float64 { return float64(done.Load()) / float64(total) })()
	return load.Sweep(ctx, address, first, last, 64, &done)
}

func (f *fleet) purgeHotKey(ctx context.Context) error {
	_, err := call(ctx, http.MethodPost, f.proxies[0].AdminURL+"/purge?url="+url.QueryEscape(publicURL(load.HotID)), "")
	return err
}

func productPath(id int) string { return "/product/" + strconv.Itoa(id) }

func publicURL(id int) string { return "http://" + load.Host + productPath(id) }

func addressOf(serverURL string) string { return strings.TrimPrefix(serverURL, "http://") }
