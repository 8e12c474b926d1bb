package traffic

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"net"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/herdgate/herdgate/test/rig"
)

// credentials is a self-signed certificate for 127.0.0.1, used by proxies and origins alike.
type credentials struct {
	certificate              tls.Certificate
	roots                    *x509.CertPool
	certificateFile, keyFile string
}

func identity(t *testing.T) credentials {
	t.Helper()
	made, err := makeCredentials()
	must(t, err)
	return made
}

var makeCredentials = sync.OnceValues(func() (made credentials, err error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return made, err
	}
	template := &x509.Certificate{
		IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, IsCA: true, BasicConstraintsValid: true,
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(24 * time.Hour),
	}
	certificate, certificateErr := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	private, keyErr := x509.MarshalPKCS8PrivateKey(key)
	dir, dirErr := rig.ScratchDir()
	if err := errors.Join(certificateErr, keyErr, dirErr); err != nil {
		return made, err
	}
	certificatePEM := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate})
	keyPEM := pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private})
	made = credentials{roots: x509.NewCertPool(), certificateFile: filepath.Join(dir, "cert.pem"), keyFile: filepath.Join(dir, "key.pem")}
	made.roots.AppendCertsFromPEM(certificatePEM)
	made.certificate, err = tls.X509KeyPair(certificatePEM, keyPEM)
	return made, errors.Join(err, os.WriteFile(made.certificateFile, certificatePEM, 0o600), os.WriteFile(made.keyFile, keyPEM, 0o600))
})
