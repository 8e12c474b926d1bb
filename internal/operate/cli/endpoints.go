package cli

import (
	"cmp"
	"flag"
	"fmt"
	"net"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/herdgate/herdgate/internal/config"
)

// endpoints says where the proxy is: by flags, else by the server's own variables and file.
type endpoints struct {
	proxyFlag, adminFlag string
	token, certificate   string
	configFile           string
	// admin is nil when the admin port is off.
	proxy, admin *url.URL
	// proxySocket is the path of the Unix socket behind proxy, if that is how it is reached.
	proxySocket string
}

func (e *endpoints) declareAdmin(flags *flag.FlagSet) {
	flags.StringVar(&e.configFile, "config", "", "the server's configuration `FILE`, for its addresses and token (HERDGATE_CONFIG)")
	flags.StringVar(&e.adminFlag, "admin", "", "`ADDRESS` or URL of the admin port (HERDGATE_ADMIN_LISTEN, else 127.0.0.1:9180)")
	flags.StringVar(&e.adminFlag, "admin-listen", "", "the server's name for --admin `ADDRESS`")
	flags.StringVar(&e.token, "admin-token", "", "bearer `TOKEN` of the admin port (HERDGATE_ADMIN_TOKEN)")
}

func (e *endpoints) declareProxy(flags *flag.FlagSet) {
	flags.StringVar(&e.proxyFlag, "proxy", "", "`ADDRESS`, URL or unix:/path of the proxy (HERDGATE_LISTEN, else localhost:8080)")
	flags.StringVar(&e.proxyFlag, "listen", "", "the server's name for --proxy `ADDRESS`")
	flags.StringVar(&e.certificate, "tls-cert", "", "use HTTPS, and trust the proxy's certificate in this `FILE` (HERDGATE_TLS_CERT)")
}

func (e *endpoints) resolve(environ []string) (warnings []string, err error) {
	if e.configFile != "" {
		environ = append(slices.Clip(environ), "HERDGATE_CONFIG="+e.configFile)
	}
	server, warnings, err := config.LoadOnly(environ, "LISTEN", "ADMIN_LISTEN", "ADMIN_TOKEN", "TLS_CERT")
	if err != nil {
		return warnings, err
	}
	e.token = cmp.Or(strings.TrimSpace(e.token), server.AdminToken)
	e.certificate = cmp.Or(e.certificate, server.TLSCert)
	scheme := "http"
	if e.certificate != "" {
		scheme = "https"
	}
	address := cmp.Or(e.proxyFlag, server.Listen)
	if strings.HasPrefix(address, "unix:/") {
		e.proxySocket, address = "/"+strings.TrimLeft(address[len("unix:"):], "/"), "localhost"
	}
	e.proxy, err = baseURL("--proxy", scheme, address)
	if err != nil {
		return warnings, err
	}
	if address := cmp.Or(e.adminFlag, server.AdminListen); address != "" && !strings.EqualFold(address, "off") {
		e.admin, err = baseURL("--admin", "http", address)
	}
	return warnings, err
}

// baseURL turns a URL or a listen address into a URL to connect to.
func baseURL(flagName, scheme, address string) (*url.URL, error) {
	if _, err := strconv.ParseUint(address, 10, 16); err == nil {
		address = ":" + address
	}
	if !strings.Contains(address, "://") {
		address = scheme + "://" + address
	}
	base, err := url.Parse(strings.TrimSuffix(address, "/"))
	if strings.Contains(address, "@") {
		return nil, fmt.Errorf("%s takes no user name or password", flagName)
	}
	if err != nil || base.Scheme != "http" && base.Scheme != "https" || base.Host == "" || base.RequestURI() != "/" {
		return nil, fmt.Errorf("%s is %q: want host:port or http(s)://host[:port]", flagName, address)
	}
	if host := base.Hostname(); host == "" || net.ParseIP(host).IsUnspecified() {
		base.Host = net.JoinHostPort("localhost", base.Port())
	}
	return base, nil
}
