package redis

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"strconv"
	"time"

	goredis "github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/maintnotifications"
)

const dialTimeout = time.Second

// connect makes a client for a single server, Sentinel or Cluster. It does not dial.
//
// go-redis is told to retry nothing: a request has no time for it, and the
// fleet's loop tries again by itself. Cluster still follows redirections, and
// may repeat a command when it does; every script is safe to repeat.
func connect(rawURL string, poolSize int) (goredis.UniversalClient, error) {
	parsed, err := url.Parse(rawURL)
	if err != nil {
		// url.Parse quotes the URL, password and all.
		return nil, errors.New("the Redis URL is malformed; it is redis://[user:password@]host[:port][/db], with special characters in the password percent-encoded")
	}
	query := parsed.Query()
	cluster := query.Has("addr")
	if query.Has("cluster") {
		if cluster, err = strconv.ParseBool(query.Get("cluster")); err != nil {
			return nil, fmt.Errorf("the Redis URL has cluster=%q; it is true or false", query.Get("cluster"))
		}
		query.Del("cluster")
		parsed.RawQuery = query.Encode()
	}
	noNotifications := &maintnotifications.Config{Mode: maintnotifications.ModeDisabled}

	switch {
	case query.Has("master_name"):
		options, err := goredis.ParseFailoverURL(parsed.String())
		if err != nil {
			return nil, fmt.Errorf("the Redis Sentinel URL is not valid: %w", err)
		}
		// The URL's user and password are for the sentinels. Most set-ups use them for the master too.
		if options.Password == "" {
			options.Username, options.Password = options.SentinelUsername, options.SentinelPassword
		}
		options.ContextTimeoutEnabled, options.DisableIdentity, options.Protocol = true, true, 2
		options.MaxRetries, options.DialerRetries, options.DialTimeout = -1, 1, dialTimeout
		options.PoolSize = max(options.PoolSize, poolSize)
		return goredis.NewFailoverClient(options), nil
	case cluster:
		options, err := goredis.ParseClusterURL(parsed.String())
		if err != nil {
			return nil, fmt.Errorf("the Redis Cluster URL is not valid: %w", err)
		}
		options.ContextTimeoutEnabled, options.DisableIdentity, options.Protocol = true, true, 2
		options.MaxRetries, options.DialerRetries, options.DialTimeout = -1, 1, dialTimeout
		options.PoolSize, options.MaintNotificationsConfig = max(options.PoolSize, poolSize), noNotifications
		options.ReadTimeout = cmp.Or(options.ReadTimeout, writeTimeout) // the search for masters has no other deadline
		return goredis.NewClusterClient(options), nil
	}
	options, err := goredis.ParseURL(parsed.String())
	if err != nil {
		return nil, fmt.Errorf("the Redis URL is not valid: %w", err)
	}
	options.ContextTimeoutEnabled, options.DisableIdentity, options.Protocol = true, true, 2
	options.MaxRetries, options.DialerRetries, options.DialTimeout = -1, 1, dialTimeout
	options.PoolSize, options.MaintNotificationsConfig = max(options.PoolSize, poolSize), noNotifications
	return goredis.NewClient(options), nil
}
