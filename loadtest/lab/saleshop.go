package main

import (
	"fmt"
	"io"
	"math"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"
)

// shop is the sale's origin: a few workers, and a queue without end. Each page is its own path.
type shop struct {
	workers chan struct{}
	closed  chan struct{}
	// server is nil if PHP-FPM is the origin.
	server *httptest.Server

	mutex   sync.Mutex
	began   time.Time
	present int
	// peaks has the most requests present in each second since the first.
	peaks map[time.Duration]int
}

func newShop(workers int) *shop {
	return &shop{workers: make(chan struct{}, workers), closed: make(chan struct{}), peaks: map[time.Duration]int{}}
}

// start returns the origin's address.
func (s *shop) start(f *fleet, php bool) (string, error) {
	if !php {
		s.server = httptest.NewServer(s)
		return addressOf(s.server.URL), nil
	}
	pool, err := f.startServer(phpFPMCommand)
	if err != nil {
		return "", err
	}
	return f.startServer(nginxBeforePHP(pool))
}

func (s *shop) close() {
	close(s.closed)
	if s.server != nil {
		s.server.Close()
	}
}

func (s *shop) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	s.count(1)
	defer s.count(-1)
	select {
	case s.workers <- struct{}{}:
	case <-s.closed:
		return
	}
	time.Sleep(saleWork)
	<-s.workers
	w.Header().Set("Cache-Control", "private")
	if strings.HasPrefix(r.URL.Path, coldPath) {
		w.Header().Set("Cache-Control", "max-age=60")
	}
	_, _ = io.WriteString(w, r.URL.Path) // the client may have left
}

func (s *shop) count(change int) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if s.began.IsZero() {
		s.began = time.Now()
	}
	second := time.Since(s.began).Truncate(time.Second)
	s.present += change
	s.peaks[second] = max(s.peaks[second], s.present)
}

// peakBetween is NaN for PHP-FPM, which is not watched.
func (s *shop) peakBetween(from, until time.Duration) float64 {
	if s.server == nil {
		return math.NaN()
	}
	s.mutex.Lock()
	defer s.mutex.Unlock()
	peak := 0
	for second := from; second < until; second += time.Second {
		peak = max(peak, s.peaks[second])
	}
	return float64(peak)
}

func varnishBefore(origin string) serverCommand {
	return func(_ *fleet, address, directory string) ([]string, error) {
		return varnishWords(address, directory, origin), nil
	}
}

func tunedHAProxyBefore(origin string) serverCommand {
	return func(_ *fleet, address, directory string) ([]string, error) {
		path := filepath.Join(directory, "haproxy.cfg")
		configuration := fmt.Sprintf(`global
	nbthread 1
	maxconn 2000
listen shop
	bind %s
	mode http
	timeout connect 5s
	timeout client 60s
	timeout server 60s
	timeout queue 1s
	http-request set-priority-class int(1) if { path_beg %s }
	server origin %s maxconn %d
`, address, searchPath, origin, saleWorkers)
		return []string{"haproxy", "-db", "-f", path}, os.WriteFile(path, []byte(configuration), 0o600)
	}
}

// phpFPM is the program's name, which on Debian ends in its version.
func phpFPM() string {
	if found, _ := filepath.Glob("/usr/sbin/php-fpm*"); len(found) > 0 {
		return found[len(found)-1]
	}
	return "php-fpm"
}

func phpFPMCommand(_ *fleet, address, directory string) ([]string, error) {
	path := filepath.Join(directory, "php-fpm.conf")
	configuration := fmt.Sprintf("[global]\nerror_log = %s\n[shop]\nlisten = %s\npm = static\npm.max_children = %d\n",
		filepath.Join(directory, "error.log"), address, phpWorkers)
	return []string{phpFPM(), "--nodaemonize", "--allow-to-run-as-root", "-n", "--fpm-config", path}, os.WriteFile(path, []byte(configuration), 0o600)
}

func nginxBeforePHP(pool string) serverCommand {
	return func(_ *fleet, address, directory string) ([]string, error) {
		script, path := filepath.Join(directory, "shop.php"), filepath.Join(directory, "nginx.conf")
		source := fmt.Sprintf(`<?php
usleep(%d);
header('Cache-Control: ' . (str_starts_with($_SERVER['REQUEST_URI'], '%s') ? 'max-age=60' : 'private'));
echo $_SERVER['REQUEST_URI'];
`, saleWork.Microseconds(), coldPath)
		if err := os.WriteFile(script, []byte(source), 0o600); err != nil {
			return nil, err
		}
		configuration := fmt.Sprintf(`daemon off; master_process off; pid nginx.pid; error_log stderr;
events { worker_connections 4096; }
http {
	access_log off;
	client_body_temp_path body; proxy_temp_path proxy; fastcgi_temp_path fastcgi; uwsgi_temp_path uwsgi; scgi_temp_path scgi;
	server {
		listen %s;
		location / {
			fastcgi_pass %s;
			fastcgi_param SCRIPT_FILENAME %s; fastcgi_param REQUEST_METHOD $request_method; fastcgi_param REQUEST_URI $request_uri;
		}
	}
}
`, address, pool, script)
		return []string{"nginx", "-e", "stderr", "-p", directory, "-c", path}, os.WriteFile(path, []byte(configuration), 0o600)
	}
}
