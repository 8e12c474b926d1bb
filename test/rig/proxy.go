package rig

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"

	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"
)

// ErrNoMetric means that the proxy exposes no series of that name. A labelled
// metric may not appear before its first event.
var ErrNoMetric = errors.New("no such metric")

// Proxy is a running herdgate.
type Proxy struct {
	*Process
	URL      string // client traffic; https if --tls-cert was given
	AdminURL string
}

// StartProxy starts herdgate with flags such as "--origin", stub.URL and waits
// for /readyz. It picks --listen and --admin-listen unless args give them.
func StartProxy(binary string, args ...string) (*Proxy, error) {
	return StartProxyWith(binary, nil, args...)
}

// StartProxyWith is StartProxy with environment variables, each NAME=value.
func StartProxyWith(binary string, env []string, args ...string) (*Proxy, error) {
	address, args, err := withAddress(args, "listen")
	if err != nil {
		return nil, err
	}
	adminAddress, args, err := withAddress(args, "admin-listen")
	if err != nil {
		return nil, err
	}
	process, err := Start(binary, args, env)
	if err != nil {
		return nil, err
	}
	proxy := &Proxy{Process: process, URL: "http://" + address, AdminURL: "http://" + adminAddress}
	if _, secure := flagValue(args, "tls-cert"); secure {
		proxy.URL = "https://" + address
	}
	if err := proxy.Await(proxy.ready); err != nil {
		return nil, err
	}
	return proxy, nil
}

func (p *Proxy) ready() error {
	_, err := request(http.MethodGet, p.AdminURL+"/readyz")
	return err
}

// Restart stops the proxy gracefully if it still runs, starts it again with the
// same flags and ports, and waits for /readyz.
func (p *Proxy) Restart() error {
	if p.running() {
		if err := p.Stop(); err != nil {
			return fmt.Errorf("stop the proxy: %w\n%s", err, p.Output())
		}
	}
	if err := p.launch(); err != nil {
		return err
	}
	return p.Await(p.ready)
}

// Metric returns the sum of the series that have this full name and these
// labels. A histogram's parts go by their _count, _sum and _bucket names.
//
//	proxy.Metric("herdgate_requests_total", "result", "hit")
func (p *Proxy) Metric(name string, labelPairs ...string) (float64, error) {
	exposition, err := request(http.MethodGet, p.AdminURL+"/metrics")
	if err != nil {
		return 0, err
	}
	return sumSeries(exposition, name, labelPairs)
}

func sumSeries(exposition []byte, name string, labelPairs []string) (float64, error) {
	if len(labelPairs)%2 != 0 {
		return 0, fmt.Errorf("labels go in pairs of name and value, not %q", labelPairs)
	}
	parser := expfmt.NewTextParser(model.UTF8Validation)
	families, err := parser.TextToMetricFamilies(bytes.NewReader(exposition))
	if err != nil {
		return 0, err
	}
	samples, err := expfmt.ExtractSamples(&expfmt.DecodeOptions{}, slices.Collect(maps.Values(families))...)
	if err != nil {
		return 0, err
	}
	sum, known := 0.0, false
	for _, sample := range samples {
		if string(sample.Metric[model.MetricNameLabel]) != name {
			continue
		}
		known = true
		if hasLabels(sample.Metric, labelPairs) {
			sum += float64(sample.Value)
		}
	}
	if !known {
		return 0, fmt.Errorf("%w: %s", ErrNoMetric, name)
	}
	return sum, nil
}

func hasLabels(metric model.Metric, pairs []string) bool {
	for pair := range slices.Chunk(pairs, 2) {
		if string(metric[model.LabelName(pair[0])]) != pair[1] {
			return false
		}
	}
	return true
}
