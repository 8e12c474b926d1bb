// Package server wires the parts into a running proxy, and stops it gracefully.
package server

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"strconv"
	"sync"
	"syscall"
	"time"

	"github.com/herdgate/herdgate/httpcache"
	"github.com/herdgate/herdgate/internal/config"
	"github.com/herdgate/herdgate/internal/operate/admin"
	"github.com/herdgate/herdgate/internal/operate/advisor"
	"github.com/herdgate/herdgate/internal/operate/metrics"
	"github.com/herdgate/herdgate/internal/operate/tracing"
	"github.com/herdgate/herdgate/internal/operate/warm"
	"github.com/herdgate/herdgate/store"
)

// stopTimeout bounds the wait for requests under way. With the default drain
// delay it fits inside the 30 seconds that Kubernetes allows.
const stopTimeout = 25 * time.Second

// Process is what a proxy takes from the program around it.
type Process struct {
	Version string
	Logger  *slog.Logger
	// Signals delivers SIGHUP to reload, SIGTERM to drain and stop, and anything else to stop without the delay.
	Signals <-chan os.Signal
	// Load reads the settings again, for a reload.
	Load func() (s config.Settings, warnings []string, err error)
	// Now is the clock for the age of entries. Nil means the system's.
	Now func() time.Time
}

type proxy struct {
	Process
	settings config.Settings
	front    *front
	warmer   *warm.Warmer     // nil without a warm file
	advisor  *advisor.Advisor // nil if it is off, or nobody could ask it
}

// Run serves until a signal stops it or a listener fails.
func Run(s config.Settings, process Process) error {
	p := &proxy{Process: process, settings: s}
	if s.Advisor && s.AdminListen != "" {
		p.advisor = advisor.New()
		defer p.advisor.Close()
	}
	advised := p.advisor.Routes(s)
	p.advisor.Use(advised)
	options, err := cacheOptions(s, advised)
	if err != nil {
		return err
	}
	entries, err := openStore(s, process)
	if err != nil {
		return err
	}
	defer func() { _ = entries.Close() }() // the process is ending

	socket, err := listen("LISTEN", s.Listen)
	if err != nil {
		return err
	}
	defer func() { _ = socket.Close() }() // for the returns before it is served
	observer := metrics.New(metrics.Options{Version: p.Version, AccessLog: accessLog(s)})
	options.Store, options.Observer, options.Logger, options.SiteURL = entries, observer, p.Logger, siteURL(s, socket.Addr())
	var stopTracing func()
	options.TracerProvider, stopTracing = tracing.Start(p.Version, p.Logger)
	defer stopTracing()
	cache, err := httpcache.New(options)
	if err != nil {
		return err
	}
	defer func() { _ = cache.Close() }() // it owns nothing that can fail to close
	observer.Watch(entries.Stats, cache.Stats)
	observer.WatchOrigins(cache.Origins)
	observer.WatchHandler(cache)
	p.front, err = newFront(s, socket, cache, p.Logger)
	if err != nil {
		return err
	}
	if s.WarmFile != "" {
		p.warmer = warm.New(warm.Options{
			File: s.WarmFile, GuessedSite: guessedSite(options), Fetch: cache.Warm, Open: sitemapOpener(cache, options.SiteURL), Failed: observer.WarmFailed, Logger: p.Logger,
		})
	}

	failed := make(chan error, 2)
	adminAddress := "off"
	if s.AdminListen != "" {
		adminSocket, err := listen("ADMIN_LISTEN", s.AdminListen)
		if err != nil {
			return err
		}
		adminServer := newHTTPServer(admin.New(admin.Options{
			Cache: cache, Store: entries, Metrics: observer, Token: s.AdminToken, Ready: p.ready, Version: p.Version, Logger: p.Logger,
			Advisor: p.advisor,
		}), p.Logger)
		defer func() {
			ctx, cancel := context.WithTimeout(context.Background(), 2*time.Second)
			defer cancel()
			observer.Live.Close()
			_ = adminServer.Shutdown(ctx) // a purge has had its time to answer
		}()
		adminAddress = adminSocket.Addr().String()
		go func() { failed <- p.front.serveAdmin(adminServer, adminSocket, s.ProxyProtocol) }()
	}
	go func() { failed <- p.front.serve() }()
	p.Logger.Info("herdgate is listening", "version", p.Version, "listen", socket.Addr().String(), "admin", adminAddress,
		"origin", describeOrigin(s), "redis", s.RedisURL != "")
	return p.await(failed)
}

func openStore(s config.Settings, process Process) (*store.Store, error) {
	options := store.Options{
		MemorySize: s.MemorySize, DiskPath: s.DiskPath, DiskSize: s.DiskSize, RedisURL: s.RedisURL,
		Namespace: s.NamespaceInForce(), Logger: process.Logger, Now: process.Now,
	}
	// Entries of any other origin carry its name, but those of a lone ORIGIN do not.
	if s.Origin != nil && s.OriginName == "" {
		options.DiskIdentity = s.Origin.String() + " " + strconv.FormatBool(s.PreserveHost)
	}
	entries, err := store.Open(options)
	if _, onDisk := errors.AsType[store.DiskError](err); onDisk {
		return nil, SettingError{"DISK_PATH", err}
	} else if err != nil {
		return nil, SettingError{"REDIS_URL", err}
	}
	return entries, nil
}

// accessLog writes to standard output, apart from the proxy's own log and whatever its level.
func accessLog(s config.Settings) *slog.Logger {
	if !s.AccessLog {
		return nil
	}
	s.LogLevel = slog.LevelInfo
	return NewLogger(s, os.Stdout)
}

func (p *proxy) ready() bool {
	if p.warmer != nil {
		select {
		case <-p.warmer.Ready():
		default:
			return false
		}
	}
	return !p.front.draining.Load()
}

// await runs the warmer and handles signals until it is time to stop.
func (p *proxy) await(failed <-chan error) error {
	ctx, stopWarming := context.WithCancel(context.Background())
	var warming sync.WaitGroup
	defer warming.Wait()
	defer stopWarming()
	if p.warmer != nil {
		warming.Go(func() { p.warmer.Run(ctx) })
	}
	for {
		select {
		case err := <-failed:
			return err
		case signal := <-p.Signals:
			if signal != syscall.SIGHUP {
				stopWarming()
				return p.stop(signal)
			}
			p.reload()
		}
	}
}

// stop turns unready, gives balancers time to notice, and finishes the requests under way. A second signal cuts it short.
func (p *proxy) stop(signal os.Signal) error {
	p.Logger.Info("stopping", "signal", signal.String())
	p.front.drain()
	delay := time.Duration(0)
	if signal == syscall.SIGTERM {
		delay = p.settings.DrainDelay
	}
	ctx, cancel := context.WithTimeout(context.Background(), delay+stopTimeout)
	defer cancel()
	go func() {
		for {
			select {
			case again := <-p.Signals:
				if again != syscall.SIGHUP {
					cancel()
				}
			case <-ctx.Done():
				return
			}
		}
	}()
	select {
	case <-time.After(delay):
	case <-ctx.Done():
	}
	err := p.front.stop(ctx)
	if errors.Is(err, context.DeadlineExceeded) || errors.Is(err, context.Canceled) {
		p.Logger.Warn("closing connections that are still busy")
		return p.front.server.Close()
	}
	return err
}
