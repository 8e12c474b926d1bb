package redis

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/herdgate/herdgate/test/rig"
)

// startTLSRedis returns the TLS port of a server with a self-signed certificate for name, and that certificate.
func startTLSRedis(t *testing.T, name string) (port string, roots *x509.CertPool) {
	must := func(err error) {
		if err != nil {
			t.Fatal(err)
		}
	}
	public, private, err := ed25519.GenerateKey(rand.Reader)
	must(err)
	template := &x509.Certificate{Subject: pkix.Name{CommonName: "redis"}, NotAfter: time.Now().Add(time.Hour), DNSNames: []string{name}}
	if ip := net.ParseIP(name); ip != nil {
		template.DNSNames, template.IPAddresses = nil, []net.IP{ip}
	}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	must(err)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	must(err)
	both := append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})...)
	path := filepath.Join(t.TempDir(), "redis.pem")
	must(os.WriteFile(path, both, 0o600))
	address, err := rig.FreeAddress()
	must(err)
	_, port, _ = strings.Cut(address, ":")
	rig.TestRedis(t, "--tls-port", port, "--tls-cert-file", path, "--tls-key-file", path, "--tls-auth-clients", "no")
	roots = x509.NewCertPool()
	roots.AppendCertsFromPEM(both)
	return port, roots
}

func TestWhichCertificateANodeMayHave(t *testing.T) {
	for _, c := range []struct {
		urlHost, node, certified string
		accepted                 bool
	}{
		{"first.test", "localhost", "localhost", true},
		{"first.test", "localhost", "first.test", false},
		{"first.test", "127.0.0.1", "127.0.0.1", true},
		{"first.test", "127.0.0.1", "first.test", true},
		{"first.test", "127.0.0.1", "other.test", false},
		{"127.0.0.2", "127.0.0.1", "127.0.0.2", false},
	} {
		port, roots := startTLSRedis(t, c.certified)
		d := &dialer{tls: &tls.Config{ServerName: c.urlHost, RootCAs: roots, MinVersion: tls.VersionTLS12}}
		for range 2 { // the second dial starts with the name that the first learnt
			connection, err := d.dial(t.Context(), "tcp", net.JoinHostPort(c.node, port))
			if err == nil {
				_ = connection.Close()
			}
			if (err == nil) != c.accepted || err != nil && kindOf(err).name != "tls" {
				t.Errorf("%+v: %v", c, err)
			}
		}
	}
}
