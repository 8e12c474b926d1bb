package request

import (
	"maps"
	"net/http"
	"strings"
)

// ForFragment returns a GET for uri as this request's client would have sent it. It has the client's own fields, and
// lasts as long as the view. It is for finding an entry: use FragmentHeader for anything that may reach the origin.
func (v *View) ForFragment(uri string) Arrival {
	in := v.arrival
	in.Method, in.Target.URI = http.MethodGet, uri
	return in
}

// FragmentHeader returns a copy of the client's header, without the fields that concern only the page or the request's body.
func (v *View) FragmentHeader() http.Header {
	header, lasting := v.arrival.Fields.(Header)
	if !lasting {
		header = Header(v.arrival.Copy())
	}
	own := http.Header(header).Clone()
	maps.DeleteFunc(own, func(field string, _ []string) bool {
		alias, _ := aliasOf(field)
		return isForOneClient(alias) && field != "Cache-Control" && field != "Pragma" ||
			field == "Content-Type" || field == "Content-Encoding" || field == "Trailer" || field == "Upgrade"
	})
	return own
}

// KeepQuery has the request's fetch keep the query byte for byte, as a signed URL needs. If the route's rules change
// that query, the request gets a partition of the URL's key, which a purge of the URL still reaches.
func (v *View) KeepQuery() {
	if v.Key != "" && v.Reduced() {
		v.Partition("query", v.URI)
		v.keptURI = v.URI
	}
}

// Target returns what the origin is asked for.
func (f *Fetch) Target() Target {
	target := TargetOf(f.Key)
	if f.keptURI != "" {
		target.URI = f.keptURI
	}
	return target
}

// RoutePartition returns what a key owes to a route that is chosen by more than host and path, or "".
func RoutePartition(key string) string {
	_, partition, _ := strings.Cut(key[:len(key)-len(URLOf(key))], "route-")
	return partition
}
