package admin

import (
	"errors"
	"log/slog"
	"net/http"
	"time"

	"github.com/herdgate/herdgate/httpcache"
	"github.com/herdgate/herdgate/internal/metrics"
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
	report, err := s.Cache.Inspect(r.Context(), target)
	if err != nil {
		writeError(w, statusOf(err), err.Error())
		return
	}
	if report.Variants == nil {
		report.Variants = []httpcache.VariantReport{} // scripts can iterate over [], not over null
	}
	writeJSON(w, http.StatusOK, entriesBody{Inspection: report, Explanation: explain(report, time.Now())})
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
