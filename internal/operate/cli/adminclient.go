package cli

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"time"

	"github.com/herdgate/herdgate/httpcache"
	"github.com/herdgate/herdgate/internal/operate/admin"
	"github.com/herdgate/herdgate/internal/operate/metrics"
)

const (
	adminTimeout   = 30 * time.Second
	maxAdminAnswer = 16 << 20
)

// adminAnswer is the union of what /purge, /entries, /hot, /advice and /audit answer.
type adminAnswer struct {
	httpcache.Inspection
	Explanation []string         `json:"explanation"`
	Replicas    *int             `json:"replicas"`
	Confirmed   int              `json:"confirmed"`
	URLs        []metrics.HotURL `json:"urls"`
	File        string           `json:"file"`
	Checked     *uint64          `json:"checked"`
	Error       string           `json:"error"`
	Warnings    []string         `json:"warnings"`
	admin.PurgingBody

	// body is the JSON as it came, and empty if it was not the admin API's.
	body []byte
}

func stopAtRedirect(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }

// callAdmin returns an error unless the admin API answered 200.
func (e *endpoints) callAdmin(ctx context.Context, method, path string, query url.Values, header http.Header) (adminAnswer, error) {
	ctx, cancel := context.WithTimeout(ctx, adminTimeout)
	defer cancel()
	response, err := e.openAdmin(ctx, method, path, query, header)
	if err != nil {
		return adminAnswer{}, err
	}
	defer func() { _ = response.Body.Close() }()
	return e.readAdmin(response)
}

// openAdmin sends a request, and leaves the body of the response to the caller.
func (e *endpoints) openAdmin(ctx context.Context, method, path string, query url.Values, header http.Header) (*http.Response, error) {
	return e.sendToAdmin(ctx, method, path, query, header, nil)
}

func (e *endpoints) sendToAdmin(ctx context.Context, method, path string, query url.Values, header http.Header, body []byte) (*http.Response, error) {
	if e.admin == nil {
		return nil, errors.New("the admin port is off: name a replica that has one with --admin")
	}
	request, err := http.NewRequestWithContext(ctx, method, e.admin.String()+path+"?"+query.Encode(), bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	maps.Copy(request.Header, header)
	if e.token != "" {
		request.Header.Set("Authorization", "Bearer "+e.token)
	}
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true, ResponseHeaderTimeout: adminTimeout}, CheckRedirect: stopAtRedirect}
	response, err := client.Do(request)
	if err != nil {
		return nil, fmt.Errorf("cannot reach the admin port at %s: %w; is herdgate running? --admin names another address", e.admin, withoutURL(err))
	}
	return response, nil
}

// isFromAdmin is false on the client port, where these paths are the origin's, whose 200 must not pass for a purge.
func isFromAdmin(response *http.Response) bool { return response.Header.Get("Cache-Status") == "" }

func (e *endpoints) notAdmin(response *http.Response) error {
	return fmt.Errorf("%s answered %s, but not as herdgate's admin API does; --admin takes the admin port, not the one for clients", e.admin, response.Status)
}

func (e *endpoints) readAdmin(response *http.Response) (adminAnswer, error) {
	if !isFromAdmin(response) {
		return adminAnswer{}, e.notAdmin(response)
	}
	body, err := io.ReadAll(io.LimitReader(response.Body, maxAdminAnswer))
	if err != nil {
		return adminAnswer{}, fmt.Errorf("the answer of %s broke off: %w", e.admin, err)
	}
	answer := adminAnswer{body: body}
	if json.Unmarshal(body, &answer) != nil || answer.Error == "" && (response.StatusCode != http.StatusOK || !answer.known()) {
		return adminAnswer{}, e.notAdmin(response)
	}
	switch {
	case response.StatusCode == http.StatusUnauthorized:
		return answer, fmt.Errorf("%s; set HERDGATE_ADMIN_TOKEN or --admin-token", answer.Error)
	case answer.Error != "":
		return answer, errors.New(answer.Error)
	}
	return answer, nil
}

// known reports whether the answer has a field that one of the routes always sends.
func (a adminAnswer) known() bool {
	return a.Replicas != nil || a.Explanation != nil || a.URLs != nil || a.File != "" || a.Checked != nil || a.Entries != nil
}

func (e *endpoints) inspect(ctx context.Context, rawURL string) (adminAnswer, error) {
	return e.inspectRequest(ctx, rawURL, nil, requestBody{})
}

// inspectRequest asks about a request with these fields and this body.
func (e *endpoints) inspectRequest(ctx context.Context, rawURL string, fields http.Header, body requestBody) (adminAnswer, error) {
	header := http.Header{}
	if body.method != "" {
		header.Set(admin.RequestMethod, body.method)
	}
	if body.client != "" {
		header.Set(admin.RequestClient, body.client)
	}
	for name, values := range fields {
		for _, value := range values {
			header.Add(admin.RequestField, name+": "+value)
		}
	}
	ctx, cancel := context.WithTimeout(ctx, adminTimeout)
	defer cancel()
	response, err := e.sendToAdmin(ctx, http.MethodGet, "/entries", url.Values{"url": {rawURL}}, header, body.content)
	if err != nil {
		return adminAnswer{}, err
	}
	defer func() { _ = response.Body.Close() }()
	return e.readAdmin(response)
}

func (a adminAnswer) seen() bool { return admin.Seen(a.Inspection) }

// withoutURL drops the request's URL from an error of http.Client.
func withoutURL(err error) error {
	if wrapper, ok := errors.AsType[*url.Error](err); ok {
		return wrapper.Err
	}
	return err
}
