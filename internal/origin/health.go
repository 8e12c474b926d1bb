package origin

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"
)

const (
	// minCheckTimeout is the least time that a check gets, however short the interval.
	minCheckTimeout = 2 * time.Second
	// recheckWait is how long a request waits for a server to recover when all are down.
	recheckWait = 250 * time.Millisecond
)

// watch checks the server until the pool is closed. Without a health path, it does so only while the server is down.
func (s *server) watch() {
	p := s.pool
	ticker := time.NewTicker(p.options.HealthInterval)
	defer ticker.Stop()
	timeout := max(p.options.HealthInterval, minCheckTimeout)
	client := s.newSingleUse(timeout, timeout)
	for timedOut := false; ; {
		if p.options.HealthPath != "" {
			timedOut = s.checkHealth(client, timeout, timedOut)
		} else if s.outage.Load() != nil {
			if conn, err := s.connect(p.ctx, timeout, false); err == nil {
				_ = conn.Close()
			}
		}
		s.checks.Add(1)
		p.mutex.Lock()
		close(p.checked)
		p.checked = make(chan struct{})
		p.mutex.Unlock()
		select {
		case <-p.ctx.Done():
			return
		case <-ticker.C:
		case <-s.wake:
		}
	}
}

// checkHealth asks the health path once. A busy server may be slow once, so only a second timeout in a row counts.
func (s *server) checkHealth(client *http.Transport, timeout time.Duration, timedOutBefore bool) (timedOut bool) {
	ctx, cancel := context.WithTimeout(s.pool.ctx, timeout)
	defer cancel()
	err := s.askHealthPath(ctx, client)
	switch timedOut = isTimeout(err); {
	case err == nil:
		s.setOutage(nil, true)
	case s.pool.ctx.Err() == nil && (!timedOut || timedOutBefore):
		s.setOutage(&outage{unhealthy, fmt.Errorf("health check: %w", err)}, true)
	}
	return timedOut
}

func (s *server) askHealthPath(ctx context.Context, client *http.Transport) error {
	options := &s.pool.options
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, s.scheme+"://"+s.host+options.HealthPath, nil)
	if err != nil {
		return err
	}
	request.Host = options.HealthHost
	request.Header.Set("User-Agent", "herdgate-health-check")
	response, err := client.RoundTrip(request)
	if err != nil {
		return err
	}
	_ = response.Body.Close()
	if response.StatusCode == http.StatusBadRequest && request.Host == "" {
		return fmt.Errorf("%s answered 400 to the Host %s; if the application wants its own, set PRESERVE_HOST and PUBLIC_HOST", options.HealthPath, s.host)
	}
	if response.StatusCode >= http.StatusBadRequest {
		return fmt.Errorf("%s answered %d", options.HealthPath, response.StatusCode)
	}
	return nil
}

// recheck has every server checked now, and returns the first that can be tried.
// Requests share the checks, so each server gets one at a time.
func (p *Pool) recheck(ctx context.Context, tried []*server) (*server, error) {
	ctx, cancel := context.WithTimeout(ctx, recheckWait)
	defer cancel()
	before := make([]uint64, len(p.servers))
	for i, s := range p.servers {
		before[i] = s.checks.Load()
		select {
		case s.wake <- struct{}{}:
		default:
		}
	}
	for {
		p.mutex.Lock()
		checked := p.checked
		p.mutex.Unlock()
		pending, cause := false, errors.New("the origin has none")
		for i, s := range p.servers {
			pending = pending || s.checks.Load() == before[i] && !slices.Contains(tried, s)
			if down := s.outage.Load(); down != nil {
				cause = down.err
			}
		}
		if s := p.pick(tried); s != nil {
			return s, nil
		}
		if !pending || ctx.Err() != nil {
			return nil, fmt.Errorf("no server is up: %w", cause)
		}
		select {
		case <-checked:
		case <-ctx.Done():
		}
	}
}
