package main

// overview is the part of -help that comes before the flags.
const overview = `Usage: origin-stub [flags]

A product catalog that is slow, saturates, fails on demand and counts every call.
It has no authentication, so keep it on loopback.

Routes:
  GET /product/{id}        JSON with a version. Product 42 has ETag "42-v1" and the
                           Surrogate-Key "product-42 category-42" (the id modulo 100).
                           304 for a matching If-None-Match; 404, with no
                           Cache-Control, beyond the catalog.
  PUT, POST /product/{id}  Raises the version and answers with the product. A body of
                           up to 64 KiB of text becomes its value.
  GET /_stub/stats         The counters, as JSON.
  GET /metrics             The counters as stub_*, for Prometheus.
  POST /_stub/control      Changes latency, cache-control, hot-cache-control, failure
                           or retry-after, given in the query or as a form, and answers
                           with the values in force. reset=all zeroes the counters and
                           reset=peak the two peaks; versions stay. A request with one
                           bad value changes nothing.

Every product request takes a slot for one latency, 304 and 404 included, and keeps it
if the client leaves. A read sees the version at the start of its latency, and a write
commits at the end of its own. So a slow read can deliver an old version after a write
was acknowledged.

Counters:
  calls, writes            GET and HEAD; PUT and POST. Counted on arrival
  id_calls, id_version     With ?id=42: the calls and the version of that product
  not_modified, not_found  Answers 304 and 404
  failed, shed             Failed on demand; refused because the queue was full
  concurrency              Slots
  in_flight, peak          Slots in use now, and the most in use at once
  queued, peak_queued      Requests that wait for a slot now, and the most at once
  queue_wait_seconds       The sum of their waits
  saturated_seconds        Time with every slot in use

Failure modes:
  500, 503                 That status, after the latency
  reset                    A TCP reset, after the latency
  hang                     No answer, in a slot, until the client leaves or the mode changes
  truncate                 A 200 whose body stops half way; the only failure under which
                           a write commits

Flags:
`
