package admin

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/herdgate/herdgate/internal/operate/urllist"
	"github.com/herdgate/herdgate/internal/text/mask"
	"github.com/herdgate/herdgate/store"
)

const (
	// HeldField, on the answer to a purge, says whether this replica held anything that matched.
	HeldField = "Herdgate-Held"
	// PreferHeld, in a purge's Prefer field, asks for HeldField, and for the warnings that depend on the entries.
	// The search takes time in proportion to the entries, which a purge does not.
	PreferHeld = "held"
	// LongestOver bounds a gradual purge.
	LongestOver = 24 * time.Hour
)

// PurgingBody answers GET /purging: see store.Store.Purging.
type PurgingBody struct {
	Entries *int64 `json:"entries"`
	Exact   bool   `json:"exact"`
}

func (s *server) purging(w http.ResponseWriter, _ *http.Request) {
	entries, exact := s.Store.Purging()
	writeJSON(w, http.StatusOK, PurgingBody{Entries: &entries, Exact: exact})
}

func (s *server) purge(w http.ResponseWriter, r *http.Request) {
	// A form body that was ignored could turn a soft purge into a hard one.
	if length, _ := io.CopyN(io.Discard, r.Body, 1); length > 0 {
		writeError(w, http.StatusBadRequest, "a purge takes no body; put the parameters in the query, as in /purge?tag=news")
		return
	}
	selector, purge, err := parsePurge(r.URL.RawQuery)
	if err != nil {
		writeError(w, http.StatusBadRequest, err.Error())
		return
	}
	purges, warnings := eachSpelling(purge), warnOfValue(selector, purge.Value)
	if httpguts.HeaderValuesContainsToken(r.Header["Prefer"], PreferHeld) {
		held := slices.ContainsFunc(purges, s.Cache.Holds)
		w.Header().Set(HeldField, strconv.FormatBool(held))
		warnings = append(warnings, s.warnOfEntries(purges, held)...)
	}
	// A purge is carried through even if its client leaves. It bounds its own wait.
	receipt, err := s.purgeEach(context.WithoutCancel(r.Context()), purges)
	attributes := []slog.Attr{slog.String("kind", selector), slog.String("value", mask.Credentials(purge.Value)), slog.Bool("soft", purge.Soft)}
	if purge.Over > 0 {
		attributes = append(attributes, slog.String("over", purge.Over.String()))
	}
	s.logChange(r, "purge", receipt, err, attributes...)
	writeReceipt(w, receipt, err, warnings...)
}

// eachSpelling returns a purge for each way in which clients may send a URL or prefix.
func eachSpelling(purge store.Purge) (purges []store.Purge) {
	values := []string{purge.Value}
	switch purge.Kind {
	case store.PurgeURL:
		values = urllist.Spellings(purge.Value)
	case store.PurgePrefix:
		values = urllist.PrefixSpellings(purge.Value)
	default:
	}
	// A purge matches however a character is escaped. Only dot segments and backslashes call for a second one.
	if first, err := url.PathUnescape(values[0]); err == nil && len(values) > 1 {
		if typed, _ := url.PathUnescape(values[1]); typed == first {
			values = values[1:]
		}
	}
	for _, purge.Value = range values {
		purges = append(purges, purge)
	}
	return purges
}

// purgeEach makes every purge, and returns the result of the first that failed, or else of the last.
func (s *server) purgeEach(ctx context.Context, purges []store.Purge) (receipt store.Receipt, err error) {
	for _, purge := range purges {
		next, nextErr := s.Cache.Purge(ctx, purge)
		if err == nil {
			receipt, err = next, nextErr
		}
	}
	return receipt, err
}

// parsePurge also returns the name of the parameter that selects what to purge.
func parsePurge(rawQuery string) (selector string, purge store.Purge, err error) {
	parameters, err := parseParameters(rawQuery, "url", "tag", "prefix", "all", "soft", "over")
	if err != nil {
		return "", purge, err
	}
	var selectors []string
	for _, candidate := range []struct {
		name  string
		purge store.Purge
	}{
		{"url", store.Purge{Kind: store.PurgeURL, Value: parameters["url"]}},
		{"tag", store.Purge{Kind: store.PurgeTag, Value: parameters["tag"]}},
		{"prefix", store.Purge{Kind: store.PurgePrefix, Value: parameters["prefix"]}},
		{"all", store.Purge{Kind: store.PurgeAll}},
	} {
		if _, given := parameters[candidate.name]; given {
			selectors, purge = append(selectors, candidate.name), candidate.purge
		}
	}
	switch {
	case len(selectors) == 0:
		return "", purge, errors.New("say what to purge, with one of url=, tag=, prefix= and all=true")
	case len(selectors) > 1:
		return "", purge, fmt.Errorf("%s conflict; a purge takes one of url, tag, prefix and all", strings.Join(selectors, " and "))
	}
	if value, given := parameters["all"]; given {
		if all, _ := strconv.ParseBool(value); !all {
			return "", purge, fmt.Errorf("all must be true, not %q", value)
		}
	}
	if value, given := parameters["soft"]; given {
		purge.Soft, err = strconv.ParseBool(value)
		if err != nil {
			return "", purge, fmt.Errorf("soft must be true or false, not %q", value)
		}
	}
	if value, given := parameters["over"]; given {
		purge.Over, err = ParseOver(value)
		if err != nil {
			return "", purge, fmt.Errorf("over is %.50q: %w", value, err)
		}
	}
	if purge.Soft && purge.Over > 0 {
		return "", purge, errors.New("soft and over conflict; a gradual purge needs no stale window, so leave out soft")
	}
	return selectors[0], purge, nil
}

// ParseOver reads the time of a gradual purge. 0 stands for a purge that is not gradual.
func ParseOver(text string) (time.Duration, error) {
	over, err := time.ParseDuration(strings.TrimSpace(text))
	if err != nil || over < 0 || over > LongestOver {
		return 0, errors.New("want a time with its unit, such as 60s or 5m, of at most 24h")
	}
	return over, nil
}

// logChange leaves a trail of who changed the cache. A request that was refused
// changed nothing, and its error may quote a credential, so it is left out.
func (s *server) logChange(r *http.Request, message string, receipt store.Receipt, err error, attributes ...slog.Attr) {
	status := statusOf(err)
	if status >= 400 && status < 500 {
		return
	}
	level := slog.LevelInfo
	if err != nil {
		level = slog.LevelWarn
	}
	s.Logger.LogAttrs(r.Context(), level, message, append(attributes,
		slog.Int("status", status), slog.Int("replicas", receipt.Replicas), slog.Int("confirmed", receipt.Confirmed),
		slog.String("remote", r.RemoteAddr))...)
}
