package traffic

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/herdgate/herdgate/test/rig"
)

func TestAPlainListenerServesPurgesAndDrainsBesideTLS(t *testing.T) {
	t.Parallel()
	address, err := rig.FreeAddress()
	must(t, err)
	secure := ownSite(t, route{secureClient: true}, "", numbering("page", "max-age=600"),
		"--plain-listen", address, "--purge-from", "127.0.0.1", "--drain-delay", "1m")
	open := newSite(t, plain, secure.host)
	open.proxy = &rig.Proxy{Process: secure.proxy.Process, URL: "http://" + address}
	conn, fetches := open.dial(), 0
	for _, purger := range []*site{open, secure, open} {
		for _, status := range []string{"stored", "hit"} {
			secure.get("/").want(200, fmt.Sprint("page ", fetches+1)).wantCacheStatus(status)
			conn.write(open.head("GET", "/")).reply().want(200, fmt.Sprint("page ", fetches+2)).wantCacheStatus(status)
		}
		fetches += 2
		purger.send(purger.request("PURGE", "/", nil)).wantStatus(200).rest()
	}
	must(t, secure.proxy.Signal(syscall.SIGTERM))
	rig.Eventually(t, "the plain listener to tell its client to leave", func() bool {
		got := conn.write(open.head("GET", "/")).reply().wantStatus(200)
		got.rest()
		return got.Close
	})
}

// writeCertificate writes a certificate for name, and its key, into one file.
func writeCertificate(t *testing.T, path, name string) string {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(t, err)
	template := &x509.Certificate{DNSNames: []string{name}, NotAfter: time.Now().Add(time.Hour)}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	must(t, err)
	secret, err := x509.MarshalPKCS8PrivateKey(key)
	must(t, err)
	both := append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: secret})...)
	must(t, os.WriteFile(path, both, 0o600))
	return path
}

// certificateFor returns the name in the certificate that a client gets for a server name.
func (s *site) certificateFor(serverName string) string {
	conn, err := tls.Dial("tcp", s.address(), &tls.Config{ServerName: serverName, InsecureSkipVerify: true})
	must(s.t, err)
	defer func() { _ = conn.Close() }()
	return conn.ConnectionState().PeerCertificates[0].DNSNames[0]
}

func TestTheServerNameChoosesTheCertificateAndAReloadRenewsThem(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	config := func(names ...string) string {
		var paths []string
		for index, name := range names {
			paths = append(paths, fmt.Sprintf("%q", writeCertificate(t, filepath.Join(dir, fmt.Sprint(index, ", a.pem")), name)))
		}
		return fmt.Sprintf("tls-cert: [%s]\ntls-key: [%[1]s]", strings.Join(paths, ", "))
	}
	s := startWithFile(t, config("shop.test", "*.blog.test", "www.blog.test"), "--origin", serverFor(t, serving("page")))
	for name, want := range map[string]string{
		"shop.test": "shop.test", "a.blog.test": "*.blog.test", "WWW.blog.test": "www.blog.test", "other.test": "shop.test", "": "shop.test",
	} {
		wantText(t, "the certificate for "+name, s.certificateFor(name), want)
	}
	s.reload(config("shop.test", "other.test"))
	rig.Eventually(t, "the new certificate", func() bool { return s.certificateFor("other.test") == "other.test" })
}

func TestOneCertificatesPathMayHaveACommaAndASpace(t *testing.T) {
	t.Parallel()
	path := writeCertificate(t, filepath.Join(t.TempDir(), "shop, new.pem"), "shop.test")
	s := ownSite(t, plain, "", serving("page"), "--tls-cert", path, "--tls-key", path)
	wantText(t, "the certificate", s.certificateFor("shop.test"), "shop.test")
}

func binaryWith256Files(t *testing.T) string {
	limited := filepath.Join(t.TempDir(), "herdgate")
	must(t, os.WriteFile(limited, fmt.Appendf(nil, "#!/bin/sh\nulimit -n 256 && exec '%s' \"$@\"\n", rig.Binary(t, ".")), 0o700))
	return limited
}

func TestStoppedUploadsDoNotUseUpTheOpenFiles(t *testing.T) {
	t.Parallel()
	s := newSite(t, plain, "shop.test")
	var uploads atomic.Int64
	origin := serverFor(t, func(w http.ResponseWriter, r *http.Request) {
		uploads.Add(1)
		_, _ = io.Copy(io.Discard, r.Body)
		serving("page")(w, r)
	})
	var err error
	s.proxy, err = rig.StartProxy(binaryWith256Files(t), plain.flags(t, origin)...)
	must(t, err)
	rig.Own(t, s.proxy.Process)
	const filling = 96 // at two files each, they leave only the reserve of 64
	for range filling {
		s.dial().write("POST / HTTP/1.1\r\nHost: shop.test\r\nContent-Length: 1000000\r\n\r\n" + strings.Repeat("x", 8<<10))
	}
	rig.Eventually(t, "the uploads to begin", func() bool { return uploads.Load() == filling })
	for range 2 { // the listener may have been waiting for the first before the files were used up
		s.dial().write("POST / HTTP/1.1\r\nHost: shop.test\r\nContent-Length: 1000000\r\n\r\n")
	}
	s.dial().write(s.head("GET", "/cold")).reply().want(200, "page")
}

func TestIdleClientsDoNotUseUpTheOpenFiles(t *testing.T) {
	t.Parallel()
	limited := binaryWith256Files(t)
	for _, kind := range []struct {
		name, lane, method string
		via                route
	}{
		{"silent", "on", "", plain},
		{"after a hit in the lane", "on", "GET", plain},
		{"after a pass", "on", "POST", plain},
		{"without the lane", "off", "GET", plain},
		{"over TLS", "on", "GET", route{secureClient: true}},
	} {
		t.Run(kind.name, func(t *testing.T) {
			s := newSite(t, kind.via, "shop.test")
			resume := newEvent()
			origin := serverFor(t, func(w http.ResponseWriter, r *http.Request) {
				if r.URL.Path == "/slow" {
					pausing("first and last", 5, withoutLength, resume)(w, r)
				} else {
					serving("page")(w, r)
				}
			})
			var err error
			s.proxy, err = rig.StartProxy(limited, append(kind.via.flags(t, origin), "--hit-lane="+kind.lane)...)
			must(t, err)
			rig.Own(t, s.proxy.Process)
			download := s.get("/slow").wantNext("first")
			var oldest net.Conn
			for range 300 {
				conn := s.dial()
				if kind.method != "" {
					conn.write(s.head(kind.method, "/")).reply().want(200, "page")
				}
				if oldest == nil {
					oldest = conn.Conn
				}
			}
			s.dial().write(s.head("GET", "/cold")).reply().want(200, "page").wantCacheStatus("stored")
			response, err := s.client.Get(s.proxy.AdminURL + "/healthz")
			must(t, err)
			must(t, response.Body.Close())
			if _, err := oldest.Read(make([]byte, 1)); err == nil || timedOut(err) {
				t.Errorf("the longest idle connection is still open: %v", err)
			}
			resume.fire()
			download.want(200, " and last")
			if log := s.proxy.Output(); !strings.Contains(log, "raise ulimit -n") || strings.Contains(log, "too many open files") {
				t.Errorf("the log is:\n%s", log)
			}
		})
	}
}
