package respond

import (
	"strconv"
	"time"

	"github.com/herdgate/herdgate/internal/cache/policy"
)

// Name is what this cache calls itself in Cache-Status, Via and its own errors.
const Name = "herdgate"

// CacheStatus is this cache's member of the Cache-Status field (RFC 9211).
type CacheStatus struct {
	Hit     bool
	Forward string
	// ForwardStatus is the origin's status, where the client gets another.
	ForwardStatus     int
	Stored, Collapsed bool
	// TTL is the time left until expiry, if HasTTL is set.
	TTL    time.Duration
	HasTTL bool
	Reason policy.Reason
}

func (s *CacheStatus) appendTo(dst []byte, upstream string) []byte {
	if upstream != "" {
		dst = append(append(dst, upstream...), ", "...)
	}
	dst = append(dst, Name...)
	if s.Hit {
		dst = append(dst, "; hit"...)
	}
	if s.Forward != "" {
		dst = append(append(dst, "; fwd="...), s.Forward...)
	}
	if s.ForwardStatus != 0 {
		dst = strconv.AppendInt(append(dst, "; fwd-status="...), int64(s.ForwardStatus), 10)
	}
	if s.Stored {
		dst = append(dst, "; stored"...)
	}
	if s.Collapsed {
		dst = append(dst, "; collapsed"...)
	}
	if s.HasTTL {
		seconds := int64(s.TTL / time.Second)
		if s.TTL <= 0 {
			seconds-- // rounded down, so that stale is always negative
		}
		dst = strconv.AppendInt(append(dst, "; ttl="...), seconds, 10)
	}
	if s.Reason != "" {
		dst = append(append(dst, "; detail="...), s.Reason...)
	}
	return dst
}
