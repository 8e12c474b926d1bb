package redis

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strconv"
	"strings"

	goredis "github.com/redis/go-redis/v9"
)

const maxPoolSize = 4096

// honouredOptions are the options of a URL that reach go-redis. Its others
// choose replicas, time-outs, retries or limits, and would undo the bounds that
// this package keeps. Some make it panic.
var honouredOptions = []string{
	"addr", "master_name", "db", "client_name", "skip_verify", "pool_size",
	"username", "password", "auth_empty_password", "sentinel_auth_empty_password",
	"conn_max_idle_time", "idle_timeout", "conn_max_lifetime", "max_conn_age", "conn_max_lifetime_jitter",
}

// location is a Redis URL, parsed. Exactly one of its options is set.
type location struct {
	single   *goredis.Options
	cluster  *goredis.ClusterOptions
	sentinel *goredis.FailoverOptions
	// ignored names the parts of the URL that have no effect.
	ignored []string
}

// CheckURL returns the error that Open would for a URL, without connecting.
func CheckURL(rawURL string) error {
	_, err := parseURL(rawURL)
	return err
}

// parseURL never quotes the URL in an error, because it may hold a password.
func parseURL(rawURL string) (location, error) {
	parsed, err := url.Parse(rawURL)
	if err != nil {
		return location{}, errors.New("the Redis URL is malformed; it is redis://[user:password@]host[:port][/db], with special characters in the password percent-encoded")
	}
	query, err := url.ParseQuery(parsed.RawQuery)
	if err != nil {
		return location{}, errors.New("the options of the Redis URL are malformed; separate them with &, and percent-encode special characters")
	}
	cluster := query.Has("addr")
	if query.Has("cluster") {
		cluster, err = strconv.ParseBool(query.Get("cluster"))
		if err != nil {
			return location{}, fmt.Errorf("the Redis URL has cluster=%q; it is true or false", query.Get("cluster"))
		}
		query.Del("cluster")
	}
	// The first pass finds the options that go-redis does not know either.
	if _, err := parseTopology(*parsed, query, cluster); err != nil {
		return location{}, err
	}
	if size, _ := strconv.Atoi(query.Get("pool_size")); size > maxPoolSize {
		return location{}, fmt.Errorf("the Redis URL has pool_size=%d; the most is %d", size, maxPoolSize)
	}
	var ignored []string
	for _, name := range slices.Sorted(maps.Keys(query)) {
		if !slices.Contains(honouredOptions, name) {
			ignored = append(ignored, name)
			query.Del(name)
		}
	}
	where, err := parseTopology(*parsed, query, cluster)
	if database := strings.Trim(parsed.Path, "/"); where.cluster != nil && database != "" && database != "0" {
		ignored = append(ignored, "the database number")
	}
	where.ignored = ignored
	return where, err
}

func parseTopology(parsed url.URL, query url.Values, cluster bool) (where location, err error) {
	parsed.RawQuery = query.Encode()
	switch {
	case query.Has("master_name"):
		if query.Get("master_name") == "" {
			return where, errors.New("the Redis URL has an empty master_name; give the name from the sentinels' \"sentinel monitor\" line")
		}
		where.sentinel, err = goredis.ParseFailoverURL(parsed.String())
		if err != nil {
			return where, fmt.Errorf("the Redis Sentinel URL is not valid: %w", err)
		}
	case cluster:
		where.cluster, err = goredis.ParseClusterURL(parsed.String())
		if err != nil {
			return where, fmt.Errorf("the Redis Cluster URL is not valid: %w", err)
		}
	default:
		where.single, err = goredis.ParseURL(parsed.String())
		if err != nil {
			return where, fmt.Errorf("the Redis URL is not valid: %w", err)
		}
	}
	return where, nil
}

// database is the number of the database in use. A Cluster has only 0.
func (l location) database() int {
	switch {
	case l.single != nil:
		return l.single.DB
	case l.sentinel != nil:
		return l.sentinel.DB
	}
	return 0
}

// masterOptions returns the options for a master that the sentinels have named.
func masterOptions(from *goredis.FailoverOptions, address string) goredis.Options {
	options := goredis.Options{
		Addr: address, DB: from.DB, ClientName: from.ClientName, PoolSize: from.PoolSize, TLSConfig: from.TLSConfig,
		Username: from.Username, Password: from.Password, AuthEmptyPassword: from.AuthEmptyPassword,
		ConnMaxIdleTime: from.ConnMaxIdleTime, ConnMaxLifetime: from.ConnMaxLifetime, ConnMaxLifetimeJitter: from.ConnMaxLifetimeJitter,
	}
	// The URL's user and password are for the sentinels. Most set-ups use them for the master too.
	if options.Password == "" && !options.AuthEmptyPassword {
		options.Username, options.Password = cmp.Or(from.Username, from.SentinelUsername), from.SentinelPassword
	}
	return options
}

// sentinelOptions returns the options for one of the sentinels.
func sentinelOptions(from *goredis.FailoverOptions, address string) goredis.Options {
	return goredis.Options{
		Addr: address, ClientName: from.ClientName, TLSConfig: from.TLSConfig,
		Username: from.SentinelUsername, Password: from.SentinelPassword, AuthEmptyPassword: from.SentinelAuthEmptyPassword,
	}
}

// tlsConfig is nil for a URL without TLS.
func (l location) tlsConfig() *tls.Config {
	switch {
	case l.single != nil:
		return l.single.TLSConfig
	case l.sentinel != nil:
		return l.sentinel.TLSConfig
	}
	return l.cluster.TLSConfig
}
