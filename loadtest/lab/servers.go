package main

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"time"

	"github.com/herdgate/herdgate/test/rig"
)

// A serverCommand gives the command line of a server that listens on address and keeps its files in directory.
type serverCommand func(f *fleet, address, directory string) ([]string, error)

// otherCache is a cache that the lab sets beside herdgate where it is installed.
type otherCache struct {
	name, configuration string
	command             serverCommand
}

var otherCaches = []otherCache{
	{"Varnish", "the built-in VCL, which coalesces in each process", varnishCommand},
	{"nginx", "proxy_cache with proxy_cache_lock on", nginxCommand},
}

// startServer adds a server to the fleet and returns its address once it accepts connections.
func (f *fleet) startServer(command serverCommand) (address string, err error) {
	address, err = rig.FreeAddress()
	if err != nil {
		return "", err
	}
	directory, err := rig.ScratchDir()
	if err != nil {
		return "", err
	}
	words, err := command(f, address, directory)
	if err != nil {
		return "", err
	}
	process, err := rig.Start(words[0], words[1:], nil)
	if err != nil {
		return "", err
	}
	f.others = append(f.others, process)
	return address, process.Await(func() error {
		connection, err := net.DialTimeout("tcp", address, time.Second)
		if err != nil {
			return err
		}
		return connection.Close()
	})
}

func varnishCommand(f *fleet, address, directory string) ([]string, error) {
	return varnishWords(address, directory, addressOf(f.stub.URL)), nil
}

func varnishWords(address, directory, origin string) []string {
	return []string{"varnishd", "-F", "-j", "none", "-T", "none", "-n", directory, "-s", "malloc,32m", "-a", address, "-b", origin}
}

func nginxCommand(f *fleet, address, directory string) ([]string, error) {
	path := filepath.Join(directory, "nginx.conf")
	configuration := fmt.Sprintf(`daemon off; master_process off; pid nginx.pid; error_log stderr;
events { worker_connections 4096; }
http {
	access_log off;
	client_body_temp_path body; proxy_temp_path proxy; fastcgi_temp_path fastcgi; uwsgi_temp_path uwsgi; scgi_temp_path scgi;
	proxy_cache_path cache keys_zone=lab:1m;
	server {
		listen %s;
		location / { proxy_pass %s; proxy_cache lab; proxy_cache_lock on; }
	}
}
`, address, f.stub.URL)
	return []string{"nginx", "-e", "stderr", "-p", directory, "-c", path}, os.WriteFile(path, []byte(configuration), 0o600)
}

// balancerCommand is HAProxy, dealing each request to the fleet's replicas in turn.
func balancerCommand(f *fleet, address, directory string) ([]string, error) {
	path := filepath.Join(directory, "haproxy.cfg")
	configuration := fmt.Sprintf(`global
	nbthread 1
	maxconn 2000
	# Past a fifth of its descriptors HAProxy keeps no connection for reuse. One burst
	# would then cost a new connection for every request, and the load would never clear.
	tune.pool-low-fd-ratio 80
	tune.pool-high-fd-ratio 90
listen fleet
	bind %s
	mode http
	timeout connect 5s
	timeout client 60s
	timeout server 60s
	balance roundrobin
	http-reuse always
`, address)
	for index, proxy := range f.proxies {
		configuration += fmt.Sprintf("\tserver replica%d %s\n", index+1, addressOf(proxy.URL))
	}
	return []string{"haproxy", "-db", "-f", path}, os.WriteFile(path, []byte(configuration), 0o600)
}
