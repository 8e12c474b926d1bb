package origin

import (
	"context"
	"fmt"
	"net/http"
	"time"
)

// watch checks the server once in each interval, until the pool is closed.
// Without a health path it only connects, and only while the last connection has failed.
func (s *server) watch() {
	p := s.pool
	ticker := time.NewTicker(p.options.HealthInterval)
	defer ticker.Stop()
	client := s.newSingleUse(p.options.HealthTimeout, p.options.HealthTimeout)
	for timedOut := false; ; {
		if p.options.HealthPath != "" {
			timedOut = s.checkHealth(client, timedOut)
		} else {
			s.checkReach()
		}
		select {
		case <-p.ctx.Done():
			return
		case <-ticker.C:
		}
	}
}

func (s *server) checkReach() {
	s.pool.mutex.Lock()
	reach := s.reach
	s.pool.mutex.Unlock()
	if reach == up {
		return
	}
	conn, err := s.connect(s.pool.ctx, s.pool.options.HealthTimeout, false)
	if err == nil {
		_ = conn.Close()
	}
}

// checkHealth asks the health path once. A busy server may be slow once, so only a second timeout in a row counts.
func (s *server) checkHealth(client *http.Transport, timedOutBefore bool) (timedOut bool) {
	ctx, cancel := context.WithTimeout(s.pool.ctx, s.pool.options.HealthTimeout)
	defer cancel()
	err := s.askHealthPath(ctx, client)
	timedOut = isTimeout(err)
	if timedOut {
		err = fmt.Errorf("no answer within HEALTH_TIMEOUT (%s)", s.pool.options.HealthTimeout)
	}
	if s.pool.ctx.Err() == nil && !isOwnFault(err) && (!timedOut || timedOutBefore) {
		s.noteHealth(err)
	}
	return timedOut
}

func (s *server) noteHealth(err error) {
	s.pool.mutex.Lock()
	defer s.pool.mutex.Unlock()
	before, cause := s.standing(), ""
	switch {
	case err != nil:
		s.health, cause = unhealthy, "health check: "+err.Error()
	case s.health == unhealthy: // what made its requests fail may be over too
		s.health, s.record.trialAt = up, s.pool.now()
	}
	s.logChange(before, cause)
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
