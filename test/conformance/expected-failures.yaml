# The required and optimal tests of http-cache-tests that herdgate fails, and why.
# `make conformance` fails on any other failure, and on a test here that passes.
# A group with `setup` applies to that setup alone.

- reason: >-
    The suite wants a response with a malformed or repeated Age to be stale.
    RFC 9111 §5.1 came later: it ignores an invalid Age and takes the first of several.
  tests:
    - age-parse-nonnumeric
    - age-parse-negative
    - age-parse-float
    - age-parse-prefix-twoline
    - age-parse-dup-0
    - age-parse-dup-0-twoline
    - age-parse-dup-old
    - age-parse-parameter
    - age-parse-numeric-parameter

- reason: >-
    The origin hangs up and herdgate answers with an error, not the stale response, as
    RFC 9111 §5.2.2.2 asks. The suite takes any answer without the origin's own
    Server-Request-Count header for one from the cache.
  tests:
    - stale-close-must-revalidate
    - stale-close-proxy-revalidate
    - stale-close-no-cache
    - stale-close-s-maxage=2

- reason: >-
    The origin sends a made-up transfer coding that was never asked for. The body cannot
    be decoded, so the answer is 502.
  tests:
    - headers-store-Transfer-Encoding

- reason: >-
    A 304 whose ETag is not the stored one must update nothing (RFC 9111 §4.3.4), so
    herdgate fetches the whole response. The suite counts the second request as a retry.
  tests:
    - 304-etag-update-response-ETag

- reason: >-
    The suite wants 304 for an If-Modified-Since 50 minutes before the stored Date.
    Without Last-Modified, RFC 9111 §4.3.2 compares with Date, which gives 200.
  tests:
    - conditional-lm-fresh-no-lm

- reason: A variant is chosen by the request's Accept-Language, never by the stored Content-Language.
  tests:
    - vary-normalise-lang-select

- reason: A 206 response is not stored. Ranges are answered from whole objects.
  tests:
    - partial-store-partial-reuse-partial
    - partial-store-partial-reuse-partial-byterange
    - partial-store-partial-reuse-partial-absent
    - partial-store-partial-reuse-partial-suffix
    - partial-store-partial-complete

- reason: Surrogate-Control is no part of RFC 9111 and is not read. CDN-Cache-Control (RFC 9213) does its job.
  tests:
    - surrogate-max-age
    - surrogate-max-age-max
    - surrogate-max-age-max-plus
    - surrogate-max-age-me-target
    - surrogate-max-age-other-target
    - surrogate-max-age-age
    - surrogate-max-age-0
    - surrogate-max-age-extension
    - surrogate-max-age-case-insensitive
    - surrogate-max-age-expires
    - surrogate-max-age-cc-max-age-invalid-expires
    - surrogate-max-age-0-expires
    - surrogate-max-age-short-cc-max-age
    - surrogate-max-age-long-cc-max-age
    - surrogate-no-store-cc-fresh
    - surrogate-fresh-cc-nostore

- reason: By default a response with Set-Cookie is not stored, so that nobody gets another's cookie.
  setup: defaults
  tests:
    - headers-store-Set-Cookie
    - 304-etag-update-response-Set-Cookie
    - other-set-cookie

- reason: By default a response to a request with a token is stored only for that token, whatever it says.
  setup: defaults
  tests:
    - other-authorization-public
    - other-authorization-must-revalidate
    - other-authorization-smaxage
