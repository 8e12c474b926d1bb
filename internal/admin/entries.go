package admin

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"time"

	"github.com/herdgate/herdgate/httpcache"
	"github.com/herdgate/herdgate/internal/metrics"
	"github.com/herdgate/herdgate/internal/urllist"
)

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
	report, err := s.inspectSpellings(r.Context(), target)
	if err != nil {
		writeError(w, statusOf(err), err.Error())
		return
	}
	if report.Variants == nil {
		report.Variants = []httpcache.VariantReport{} // scripts can iterate over [], not over null
	}
	writeJSON(w, http.StatusOK, entriesBody{Inspection: report, Explanation: explain(report, time.Now())})
}

// inspectSpellings reports on a browser's spelling of a URL, unless the cache has seen only the typed one.
func (s *server) inspectSpellings(ctx context.Context, target string) (httpcache.Inspection, error) {
	spellings := urllist.Spellings(target)
	found, err := s.Cache.Inspect(ctx, spellings[0])
	if err != nil || seen(found) || len(spellings) == 1 {
		return found, err
	}
	if typed, err := s.Cache.Inspect(ctx, spellings[1]); err == nil && seen(typed) {
		return typed, nil
	}
	return found, nil
}

func seen(found httpcache.Inspection) bool { return len(found.Variants) > 0 || found.Refused != nil }

func (s *server) put(w http.ResponseWriter, r *http.Request) {
	target, err := parseTarget(r.URL.RawQuery)
	if err != nil {
		writeError(w, http.StatusBadRequest, err.Error())
		return
	}
	header := r.Header.Clone()
	header.Del("Authorization") // the admin token is no part of the entry
	receipt, err := s.Cache.Put(r.Context(), target, header, r.Body)
	s.logChange(r, "put", receipt, err, slog.String("url", metrics.MaskCredentials(target)))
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
