package admin

import (
	"cmp"
	"context"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/herdgate/herdgate/httpcache"
	"github.com/herdgate/herdgate/internal/cache/request"
	"github.com/herdgate/herdgate/internal/operate/urllist"
	"github.com/herdgate/herdgate/internal/text/mask"
)

// RequestField, on GET /entries, holds one "Name: value" of the request to explain. It is
// no parameter because the value may be a credential, and URLs are logged.
const RequestField = "Herdgate-Request-Field"

// RequestMethod, on GET /entries, holds the method of the request to explain. That request's body is the GET's own.
const RequestMethod = "Herdgate-Request-Method"

// RequestClient, on GET /entries, holds the client address of the request to explain.
const RequestClient = "Herdgate-Request-Client"

type entriesBody struct {
	httpcache.Inspection
	Explanation []string `json:"explanation"`
}

func (s *server) inspect(w http.ResponseWriter, r *http.Request) {
	target, err := parseTarget(r.URL.RawQuery)
	if err != nil {
		writeError(w, http.StatusBadRequest, err.Error())
		return
	}
	fields := http.Header{}
	for _, line := range r.Header.Values(RequestField) {
		name, value, found := strings.Cut(line, ":")
		if !found || !httpguts.ValidHeaderFieldName(name) {
			writeError(w, http.StatusBadRequest, RequestField+" takes a name, a colon and a value, as in Cookie: a=1")
			return
		}
		fields.Add(name, strings.TrimSpace(value))
	}
	body, err := io.ReadAll(io.LimitReader(r.Body, request.MaxContent+1))
	if err != nil {
		writeError(w, http.StatusBadRequest, "the body broke off: "+err.Error())
		return
	}
	client, err := netip.ParseAddr(r.Header.Get(RequestClient))
	if err != nil && r.Header.Get(RequestClient) != "" {
		writeError(w, http.StatusBadRequest, RequestClient+" takes an IP address")
		return
	}
	report, err := s.inspectSpellings(r.Context(), client, cmp.Or(r.Header.Get(RequestMethod), http.MethodGet), target, fields, body)
	if err != nil {
		writeError(w, statusOf(err), err.Error())
		return
	}
	if report.Variants == nil {
		report.Variants = []httpcache.VariantReport{} // scripts can iterate over [], not over null
	}
	explanation := explain(report, time.Now())
	if len(fields) > 0 {
		explanation = slices.Insert(explanation, 1, verdictOnRequest(report))
	}
	writeJSON(w, http.StatusOK, entriesBody{Inspection: report, Explanation: explanation})
}

// inspectSpellings reports on a browser's spelling of a URL, unless the cache has seen only the typed one.
func (s *server) inspectSpellings(ctx context.Context, client netip.Addr, method, target string, fields http.Header, body []byte) (httpcache.Inspection, error) {
	spellings := urllist.Spellings(target)
	found, err := s.Cache.InspectFrom(ctx, client, method, spellings[0], fields, body)
	if err != nil || Seen(found) || len(spellings) == 1 {
		return found, err
	}
	if typed, err := s.Cache.InspectFrom(ctx, client, method, spellings[1], fields, body); err == nil && Seen(typed) {
		return typed, nil
	}
	return found, nil
}

func (s *server) put(w http.ResponseWriter, r *http.Request) {
	target, err := parseTarget(r.URL.RawQuery)
	if err != nil {
		writeError(w, http.StatusBadRequest, err.Error())
		return
	}
	header := r.Header.Clone()
	header.Del("Authorization") // the admin token is no part of the entry
	receipt, err := s.Cache.Put(r.Context(), target, header, r.Body)
	s.logChange(r, "put", receipt, err, slog.String("url", mask.Credentials(target)))
	writeReceipt(w, receipt, err)
}

func parseTarget(rawQuery string) (string, error) {
	parameters, err := parseParameters(rawQuery, "url")
	if err != nil {
		return "", err
	}
	target, given := parameters["url"]
	if !given {
		return "", errors.New("url is required: a full URL or a path, as in /entries?url=/product/1")
	}
	return target, nil
}
