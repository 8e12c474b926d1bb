package tail

import (
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/herdgate/herdgate/httpcache"
	"github.com/herdgate/herdgate/internal/cache/request"
	"github.com/herdgate/herdgate/internal/text/glob"
)

// Filter chooses requests. A request must pass every part that is set, and the zero value chooses all.
type Filter struct {
	path     *glob.Pattern
	results  []httpcache.Result
	statuses []statusRange
}

type statusRange struct{ first, last int }

// ParseFilter reads a glob of the path, and lists of results and of statuses with commas between. Each may be empty.
func ParseFilter(path, results, statuses string) (f Filter, err error) {
	switch {
	case path == "":
	case path[0] != '/' && path[0] != '*':
		return Filter{}, fmt.Errorf("the path %q must start with / or *", path)
	case strings.Contains(path, "?"):
		return Filter{}, fmt.Errorf("the path %q has a ?, but the query is not compared, and * is the only wildcard", path)
	default:
		f.path = new(glob.Compile(decoded(path)))
	}
	f.results, err = parseList(results, parseResult)
	if err != nil {
		return Filter{}, err
	}
	f.statuses, err = parseList(statuses, parseStatus)
	return f, err
}

func parseList[Item any](list string, parse func(string) (Item, error)) (items []Item, err error) {
	if list == "" {
		return nil, nil
	}
	for text := range strings.SplitSeq(list, ",") {
		item, err := parse(strings.ToLower(strings.TrimSpace(text)))
		if err != nil {
			return nil, err
		}
		items = append(items, item)
	}
	return items, nil
}

func parseResult(name string) (httpcache.Result, error) {
	var names []string
	for result := range httpcache.ResultError + 1 {
		if result.String() == strings.ReplaceAll(name, "-", "_") {
			return result, nil
		}
		names = append(names, result.String())
	}
	return 0, fmt.Errorf("%q is not a result; there are %s", name, strings.Join(names, ", "))
}

var statusOrClass = regexp.MustCompile(`^[1-9](\d\d|xx)$`)

func parseStatus(text string) (statusRange, error) {
	if !statusOrClass.MatchString(text) {
		return statusRange{}, fmt.Errorf("%q is not a status, such as 404, or a class, such as 5xx", text)
	}
	first, _ := strconv.Atoi(strings.Replace(text, "xx", "00", 1)) // three digits
	last, _ := strconv.Atoi(strings.Replace(text, "xx", "99", 1))
	return statusRange{first, last}, nil
}

func (f *Filter) chooses(e *httpcache.Exchange) bool {
	hasStatus := func(r statusRange) bool { return r.first <= e.Status && e.Status <= r.last }
	return (f.results == nil || slices.Contains(f.results, e.Result)) &&
		(f.statuses == nil || slices.ContainsFunc(f.statuses, hasStatus)) &&
		(f.path == nil || f.path.Match(pathOf(e.Key)))
}

func pathOf(key string) string {
	path, _, _ := strings.Cut(request.TargetOf(key).URI, "?")
	return decoded(path)
}

func decoded(path string) string {
	if plain, err := url.PathUnescape(path); err == nil {
		return plain
	}
	return path
}
