package main

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/herdgate/herdgate/test/rig"
)

// client carries everything but the measured reads. Like the generator it sends no Accept-Encoding.
var client = &http.Client{
	Timeout:   30 * time.Second,
	Transport: &http.Transport{MaxIdleConnsPerHost: 64, IdleConnTimeout: 30 * time.Second, DisableCompression: true},
}

// call returns the body of a 2xx response. Any other status is an error. header holds names and values in turn.
func call(ctx context.Context, method, url, body string, header ...string) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, method, url, strings.NewReader(body))
	if err != nil {
		return nil, err
	}
	for index := 0; index+1 < len(header); index += 2 {
		request.Header.Set(header[index], header[index+1])
	}
	response, err := client.Do(request)
	if err != nil {
		return nil, err
	}
	defer func() { _ = response.Body.Close() }()
	answer, err := io.ReadAll(response.Body)
	if err == nil && response.StatusCode/100 != 2 {
		return nil, fmt.Errorf("%s %s: %s: %s", method, url, response.Status, answer)
	}
	return answer, err
}

func callJSON[Answer any](ctx context.Context, method, url, body string) (answer Answer, err error) {
	text, err := call(ctx, method, url, body)
	if err == nil {
		err = json.Unmarshal(text, &answer)
	}
	return answer, err
}

// originStats is the origin's counters, with those of one product.
type originStats struct {
	rig.StubStats
	ProductCalls   int `json:"id_calls"`
	ProductVersion int `json:"id_version"`
}

func (f *fleet) originStats(ctx context.Context, id int) (originStats, error) {
	return callJSON[originStats](ctx, http.MethodGet, f.stub.URL+"/_stub/stats?id="+strconv.Itoa(id), "")
}
