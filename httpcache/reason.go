package httpcache

// Reason says why a request was answered as it was. The same value is the
// detail in Cache-Status, the reason in the access log and what Inspect reports.
// docs/caching.md lists the values.
type Reason string
