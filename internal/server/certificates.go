package server

import (
	"crypto/tls"
	"fmt"
	"slices"
	"strings"

	"github.com/herdgate/herdgate/internal/config"
)

// certificates are those of TLS_CERT, in order. There is at least one.
type certificates []*tls.Certificate

// loadCertificate replaces all the certificates, or none if one is bad.
func (f *front) loadCertificate(s config.Settings) error {
	chains, keys := s.TLSCerts, s.TLSKeys
	if len(chains) == 0 {
		chains, keys = []string{s.TLSCert}, []string{s.TLSKey}
	}
	var loaded certificates
	for index, chain := range chains {
		certificate, err := tls.LoadX509KeyPair(chain, keys[index])
		if err != nil {
			return SettingError{"TLS_CERT", fmt.Errorf("%q and %q are not a PEM certificate and its key: %w", chain, keys[index], err)}
		}
		loaded = append(loaded, &certificate)
	}
	f.certificates.Store(&loaded)
	return nil
}

// choose prefers a certificate that has the client's server name itself to one with a wildcard for it.
// It skips one whose kind of key the client cannot use. A client with no name, or an unknown one, gets the first.
func (all certificates) choose(hello *tls.ClientHelloInfo) *tls.Certificate {
	if len(all) == 1 {
		return all[0]
	}
	var byWildcard *tls.Certificate
	for _, certificate := range all {
		switch {
		case hello.SupportsCertificate(certificate) != nil:
		case certificate.Leaf != nil && slices.ContainsFunc(certificate.Leaf.DNSNames, func(name string) bool { return strings.EqualFold(name, hello.ServerName) }):
			return certificate
		case byWildcard == nil:
			byWildcard = certificate
		}
	}
	if byWildcard == nil {
		return all[0]
	}
	return byWildcard
}
