package config

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/herdgate/herdgate/internal/storage/redis"
)

// These catch a size whose unit was forgotten.
const (
	smallestMemory = 16 << 10
	smallestSlice  = 1 << 10
)

// check finds what is wrong between the top-level settings, or with the files they name.
func (given inputs) check(s Settings) error {
	switch {
	case s.Origin == nil && len(s.Routes) == 0 && s.Config != "":
		return faultAt(s.Config, 1, "the file has neither origin nor routes, and HERDGATE_ORIGIN (--origin) is not set: want the server to cache, such as origin: 127.0.0.1:8000")
	case s.Origin == nil && len(s.Routes) == 0:
		return given.reject("ORIGIN", "want the server to cache, such as --origin http://127.0.0.1:8000 (see --help)")
	case sameSocket(s.Listen, s.AdminListen):
		return given.reject("ADMIN_LISTEN", "want another port than HERDGATE_LISTEN's, or off")
	case s.ProxyProtocol && strings.HasPrefix(s.Listen, "unix:") && !slices.ContainsFunc(s.TrustedProxies, hasSocketPeers):
		return given.reject("PROXY_PROTOCOL", "want 127.0.0.1 in HERDGATE_TRUSTED_PROXIES too, since peers on a socket count as that address")
	case s.ProxyProtocol && len(s.TrustedProxies) == 0:
		return given.reject("PROXY_PROTOCOL", "want HERDGATE_TRUSTED_PROXIES too, to say which peers may send the header")
	case s.MemorySize == 0 && s.RedisURL == "" && s.DiskPath == "":
		return given.reject("MEMORY_SIZE", "want at least 16KiB; 0 needs HERDGATE_REDIS_URL or HERDGATE_DISK_PATH, or nothing could be stored")
	case s.MemorySize > 0 && s.MemorySize < smallestMemory:
		return given.reject("MEMORY_SIZE", "want at least 16KiB, with a unit as in 256MiB, or 0 with Redis or a disk")
	case s.cannotAdapt():
		return given.rejectAdaptiveTTL(s)
	case s.TLSCert != "" && s.TLSKey == "":
		return given.reject("TLS_KEY", "want the key of HERDGATE_TLS_CERT")
	case s.TLSKey != "" && s.TLSCert == "":
		return given.reject("TLS_CERT", "want the certificate of HERDGATE_TLS_KEY")
	case len(s.TLSKeys) != len(s.TLSCerts):
		return given.reject("TLS_KEY", fmt.Sprintf("want one key for each of the %d certificates of HERDGATE_TLS_CERT, in the same order", len(s.TLSCerts)))
	case s.PlainListen != "" && s.TLSCert == "":
		return given.reject("PLAIN_LISTEN", "want HERDGATE_TLS_CERT too: without it, HERDGATE_LISTEN is the plain listener")
	case s.PlainListen != "" && (sameSocket(s.PlainListen, s.Listen) || sameSocket(s.PlainListen, s.AdminListen)):
		return given.reject("PLAIN_LISTEN", "want another port than those of HERDGATE_LISTEN and HERDGATE_ADMIN_LISTEN")
	}
	if err := given.checkRedis(s.RedisURL); err != nil {
		return err
	}
	return given.checkFiles(s)
}

func (given inputs) checkRedis(url string) error {
	if url == "" {
		return nil
	}
	switch err := redis.CheckURL(url); {
	case err == nil:
		return nil
	case strings.Count(err.Error(), "@") > strings.Count(err.Error(), "@]"):
		// Apart from its own "[user:password@]", the error quotes a part of a password that holds a / or a ?.
		return given.reject("REDIS_URL", "want the special characters in its password percent-encoded")
	default:
		return given.reject("REDIS_URL", err.Error())
	}
}

func (s Settings) cannotAdapt() bool {
	return s.AdaptiveTTLMax > 0 && (s.DefaultTTL == 0 || s.DefaultTTL >= s.AdaptiveTTLMax)
}

func (given inputs) rejectAdaptiveTTL(s Settings) error {
	return given.reject("ADAPTIVE_TTL_MAX", fmt.Sprintf("want 0, or a HERDGATE_DEFAULT_TTL (now %s) that is above 0 and below this", s.DefaultTTL))
}

func hasSocketPeers(network netip.Prefix) bool {
	return network.Contains(netip.AddrFrom4([4]byte{127, 0, 0, 1}))
}

func sameSocket(first, second string) bool {
	if strings.HasPrefix(first, "unix:") {
		return first == second
	}
	firstHost, firstPort, _ := net.SplitHostPort(first)
	secondHost, secondPort, _ := net.SplitHostPort(second)
	everywhere := func(host string) bool { return host == "" || net.ParseIP(host).IsUnspecified() }
	return firstPort == secondPort && firstPort != "0" &&
		(firstHost == secondHost || everywhere(firstHost) || everywhere(secondHost))
}

func (given inputs) checkFiles(s Settings) error {
	if s.WarmFile != "" {
		// It is read later, under limits of its own.
		if _, err := readStart(s.WarmFile, 0); err != nil {
			_, err = given.read("WARM_FILE", s.WarmFile, 0)
			return err
		}
	}
	for i, path := range s.TLSCerts {
		certificate, err := given.read("TLS_CERT", path, largestFile)
		if err != nil {
			return err
		}
		key, err := given.read("TLS_KEY", s.TLSKeys[i], largestFile)
		if err != nil {
			return err
		}
		if _, err := tls.X509KeyPair(certificate, key); err != nil {
			return given.only("TLS_CERT", path).reject("TLS_CERT", "want a PEM certificate that matches HERDGATE_TLS_KEY: "+err.Error())
		}
	}
	if s.OriginCA == "" {
		return nil
	}
	certificates, err := given.read("ORIGIN_CA", s.OriginCA, largestFile)
	if err == nil && !x509.NewCertPool().AppendCertsFromPEM(certificates) {
		return given.reject("ORIGIN_CA", "want a file with at least one PEM certificate")
	}
	return err
}
