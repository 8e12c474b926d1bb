package redis

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	goredis "github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/maintnotifications"
)

const (
	dialTimeout = time.Second
	// discoveryTimeout is how long a sentinel or a Cluster node has to say where the masters are.
	discoveryTimeout = 500 * time.Millisecond

	dataPoolSize = 64
	// go-redis dials only once a second after as many failed dials as the pool
	// is large. The control pool uses one connection; its size keeps it dialling.
	controlPoolSize = 4096
)

// clients are the connections to one server or one Cluster. data carries entries
// and leases. control carries the fleet's log and pub/sub, which must not queue behind them.
//
// go-redis is told to retry nothing: a request has no time for it, and the
// fleet's loop tries again by itself. Cluster still follows redirections, and
// may repeat a command when it does; every script is safe to repeat.
type clients struct{ data, control goredis.UniversalClient }

func (c *clients) close() error { return errors.Join(c.data.Close(), c.control.Close()) }

func (d *dialer) serverClients(options goredis.Options) *clients {
	return &clients{data: d.serverClient(options, dataPoolSize), control: d.serverClient(options, controlPoolSize)}
}

func (d *dialer) clusterClients(options goredis.ClusterOptions) *clients {
	return &clients{data: d.clusterClient(options, dataPoolSize), control: d.clusterClient(options, controlPoolSize)}
}

func (d *dialer) serverClient(options goredis.Options, poolSize int) *goredis.Client {
	options.ContextTimeoutEnabled, options.DisableIdentity, options.Protocol = true, true, 2
	options.MaxRetries, options.DialerRetries, options.DialTimeout, options.Dialer = -1, 1, dialTimeout, d.dial
	options.PoolSize = max(options.PoolSize, poolSize)
	options.MaintNotificationsConfig = &maintnotifications.Config{Mode: maintnotifications.ModeDisabled}
	return goredis.NewClient(&options)
}

func (d *dialer) clusterClient(options goredis.ClusterOptions, poolSize int) *goredis.ClusterClient {
	options.ContextTimeoutEnabled, options.DisableIdentity, options.Protocol = true, true, 2
	options.MaxRetries, options.DialerRetries, options.DialTimeout, options.Dialer = -1, 1, dialTimeout, d.dial
	options.PoolSize, options.ReadTimeout = max(options.PoolSize, poolSize), writeTimeout
	options.MaintNotificationsConfig = &maintnotifications.Config{Mode: maintnotifications.ModeDisabled}
	// Longer pauses would run into the deadline, and turn a reply such as CLUSTERDOWN into a time-out.
	options.MinRetryBackoff, options.MaxRetryBackoff = time.Millisecond, 4*time.Millisecond
	options.Addrs = slices.Clone(options.Addrs) // each client appends to its own
	client := goredis.NewClusterClient(&options)
	client.OnNewNode(func(node *goredis.Client) { node.AddHook(quickDiscovery{}) })
	return client
}

// quickDiscovery bounds the CLUSTER commands. go-redis asks one node after
// another for the masters, with no deadline, so each silent node delays a failover.
type quickDiscovery struct{}

func (quickDiscovery) DialHook(next goredis.DialHook) goredis.DialHook { return next }

func (quickDiscovery) ProcessPipelineHook(next goredis.ProcessPipelineHook) goredis.ProcessPipelineHook {
	return next
}

func (quickDiscovery) ProcessHook(next goredis.ProcessHook) goredis.ProcessHook {
	return func(ctx context.Context, command goredis.Cmder) error {
		if command.Name() != "cluster" {
			return next(ctx, command)
		}
		ctx, cancel := context.WithTimeout(ctx, discoveryTimeout)
		defer cancel()
		return next(ctx, command)
	}
}

// dialer checks each node's certificate against that node's own name. Sentinel
// and Cluster announce IP addresses unless told otherwise, so a node that is
// known only by its address may instead have a certificate for the URL's host name.
type dialer struct {
	// tls is nil without TLS. Its ServerName is the URL's host.
	tls *tls.Config
	// sharedName is whether the last such node had the URL's name, which is then tried first.
	sharedName atomic.Bool
}

func (d *dialer) dial(ctx context.Context, network, address string) (net.Conn, error) {
	if d.tls == nil {
		return (&net.Dialer{Timeout: dialTimeout}).DialContext(ctx, network, address)
	}
	host, _, err := net.SplitHostPort(address)
	if err != nil {
		return nil, err
	}
	if !isAddress(host) || isAddress(d.tls.ServerName) {
		return d.dialTLS(ctx, network, address, host)
	}
	first, second := host, d.tls.ServerName
	if d.sharedName.Load() {
		first, second = second, first
	}
	connection, err := d.dialTLS(ctx, network, address, first)
	if _, wrongName := errors.AsType[x509.HostnameError](err); !wrongName {
		return connection, err
	}
	connection, err = d.dialTLS(ctx, network, address, second)
	if err == nil {
		d.sharedName.Store(second != host)
	}
	return connection, err
}

func (d *dialer) dialTLS(ctx context.Context, network, address, name string) (net.Conn, error) {
	config := d.tls.Clone()
	config.ServerName = name
	return (&tls.Dialer{NetDialer: &net.Dialer{Timeout: dialTimeout}, Config: config}).DialContext(ctx, network, address)
}

func isAddress(host string) bool {
	_, err := netip.ParseAddr(host)
	return err == nil
}
