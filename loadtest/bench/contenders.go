package main

import (
	_ "embed"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"text/template"
)

const (
	herdgate           = "herdgate"
	herdgateNoLane     = "herdgate-no-lane"
	herdgateRoutes     = "herdgate-routes"
	herdgateWireSize   = "herdgate-wire-size"
	herdgateNoAdvisor  = "herdgate-no-advisor"
	herdgateGraphQL    = "herdgate-graphql"
	herdgateAudit      = "herdgate-audit"
	released           = "released"
	varnish            = "varnish"
	nginx              = "nginx"
	haproxy            = "haproxy"
	goHandler          = "go-handler"
	goSocket           = "go-socket"
	reverseProxy       = "go-reverse-proxy"
	reverseProxyPooled = "go-reverse-proxy-pooled"
)

// A contender is a server that the benchmark knows how to start.
type contender struct {
	name string
	// rival is the installed program, or nil for those built from this module.
	rival *program
	// command returns the command line, having written any file that it names.
	command func(launch) ([]string, error)
}

var contenders = []contender{
	{herdgate, nil, herdgateCommand("--hit-lane=true")},
	{herdgateNoLane, nil, herdgateCommand("--hit-lane=false")},
	{herdgateRoutes, nil, routesCommand},
	{herdgateWireSize, nil, wireSizeCommand},
	{herdgateNoAdvisor, nil, herdgateCommand("--advisor=off")},
	{herdgateGraphQL, nil, herdgateCommand("--graphql=on")},
	{herdgateAudit, nil, herdgateCommand("--audit=120")},
	{released, nil, releasedCommand},
	{varnish, &varnishProgram, varnishCommand},
	{nginx, &nginxProgram, nginxCommand},
	{haproxy, &haproxyProgram, haproxyCommand},
	{goHandler, nil, floorCommand("handler")},
	{goSocket, nil, floorCommand("socket")},
	{reverseProxy, nil, floorCommand("reverse-proxy")},
	{reverseProxyPooled, nil, floorCommand("reverse-proxy-pooled")},
}

func (entrant contender) isHerdgate() bool { return slices.Contains(everyHerdgate, entrant.name) }

// A launch is all that goes into one start. The exported fields are for the
// configuration templates.
type launch struct {
	Listen, Origin, Directory       string
	MemoryMiB                       int
	LargeBodies, HTTP2, Conditional bool
	Compress                        bool
	// Certificate is a file with a certificate and its key, or empty for no TLS.
	Certificate string

	binary, floorBinary, releasedBinary string
	adminListen                         string
	redisURL                            string
	traffic                             traffic
	onDisk                              bool
}

func herdgateCommand(flag string) func(launch) ([]string, error) {
	return func(start launch) ([]string, error) {
		command := []string{
			start.binary, flag, "--origin=http://" + start.Origin, "--listen=" + start.Listen,
			"--admin-listen=" + start.adminListen, fmt.Sprintf("--memory-size=%dMiB", start.MemoryMiB),
		}
		if start.redisURL != "" {
			command = append(command, "--redis-url="+start.redisURL)
		}
		if start.Certificate != "" {
			command = append(command, "--tls-cert="+start.Certificate, "--tls-key="+start.Certificate)
		}
		if start.Compress {
			command = append(command, "--compress=on")
		}
		if start.traffic.prefix == templatePrefix {
			command = append(command, "--esi=announced")
		}
		return append(command, diskFlags(start)...), nil
	}
}

func wireSizeCommand(start launch) ([]string, error) {
	start.Compress = false
	return herdgateCommand("--hit-lane=true")(start)
}

func releasedCommand(start launch) ([]string, error) {
	start.binary = start.releasedBinary
	return herdgateCommand("--hit-lane=true")(start)
}

func routesCommand(start launch) ([]string, error) {
	path, err := writeConfiguration(routesTemplate, start)
	if err != nil {
		return nil, err
	}
	return herdgateCommand("--config=" + path)(start)
}

func floorCommand(kind string) func(launch) ([]string, error) {
	return func(start launch) ([]string, error) {
		return []string{
			start.floorBinary, "-kind", kind, "-listen", start.Listen, "-origin", "http://" + start.Origin, "-certificate", start.Certificate,
			"-path", start.traffic.path(0), "-fields", strings.Join(start.traffic.fields(), "\n"),
		}, nil
	}
}

// varnishCommand keeps the built-in rules. varnishd's manual advises at most
// one thread pool a core; that pool gets the threads of the default two.
func varnishCommand(start launch) (command []string, err error) {
	rules := []string{"-b", start.Origin}
	if start.traffic.prefix == templatePrefix {
		rules, err = varnishAssembles(start)
	}
	return append([]string{
		varnishProgram.command, "-F", "-n", filepath.Join(start.Directory, "varnish"), "-T", "none",
		"-a", start.Listen, "-s", fmt.Sprintf("malloc,%dm", start.MemoryMiB),
		"-p", "thread_pools=1", "-p", "thread_pool_min=200",
	}, rules...), err
}

var (
	//go:embed nginx.conf.tmpl
	nginxTemplate string
	//go:embed haproxy.cfg.tmpl
	haproxyTemplate string
	//go:embed routes.yaml.tmpl
	routesTemplate string
)

func nginxCommand(start launch) ([]string, error) {
	path, err := writeConfiguration(nginxTemplate, start)
	return []string{nginxProgram.command, "-p", start.Directory, "-c", path}, err
}

func haproxyCommand(start launch) ([]string, error) {
	path, err := writeConfiguration(haproxyTemplate, start)
	return []string{haproxyProgram.command, "-db", "-f", path}, err
}

func writeConfiguration(source string, start launch) (string, error) {
	parsed, err := template.New("configuration").Parse(source)
	if err != nil {
		return "", err
	}
	var text strings.Builder
	if err := parsed.Execute(&text, start); err != nil {
		return "", err
	}
	path := filepath.Join(start.Directory, "configuration")
	return path, os.WriteFile(path, []byte(text.String()), 0o644)
}
