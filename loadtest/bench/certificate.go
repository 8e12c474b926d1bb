package main

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"sync"
	"time"
)

// An identity is a self-signed certificate for siteHost.
type identity struct {
	// pem has the certificate and then its key. Every contender reads both from one file.
	pem []byte
	// client trusts the certificate, and accepts only TLS 1.3.
	client *tls.Config
}

var siteIdentity = sync.OnceValues(func() (identity, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return identity{}, err
	}
	template := &x509.Certificate{DNSNames: []string{siteHost}, NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().AddDate(1, 0, 0)}
	template.Subject.CommonName = siteHost
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return identity{}, err
	}
	encodedKey, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return identity{}, err
	}
	text, roots := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}), x509.NewCertPool()
	roots.AppendCertsFromPEM(text)
	return identity{
		pem:    append(text, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: encodedKey})...),
		client: &tls.Config{RootCAs: roots, ServerName: siteHost, MinVersion: tls.VersionTLS13},
	}, nil
})
