package httpcache

import "time"

// Report is what the cache knows about one URL.
type Report struct {
	// Key is the URL as the cache keys it.
	Key      string          `json:"key"`
	Variants []VariantReport `json:"variants"`
	// Refused is set if this replica recently declined to store the URL.
	Refused *Refusal `json:"refused,omitempty"`
}

// VariantReport describes one stored response.
type VariantReport struct {
	// Vary lists the request fields that select this variant, and Variant their
	// normalised values. Credentials appear as digests.
	Vary    string `json:"vary,omitempty"`
	Variant string `json:"variant,omitempty"`
	// Tier is the first of "memory", "disk" and "redis" that holds the variant.
	Tier   string `json:"tier"`
	Status int    `json:"status"`
	// State is "fresh", "refresh-due", "stale-while-revalidate" or "must-revalidate".
	State string `json:"state"`
	// Source is where the lifetime came from: "s-maxage", "max-age", "expires",
	// "cdn-cache-control", "heuristic", "default-ttl", "negative-ttl", "force-ttl", "status-ttl", "no-cache" or "none".
	Source          string  `json:"source"`
	AgeSeconds      float64 `json:"age_seconds"`
	LifetimeSeconds float64 `json:"lifetime_seconds"`
	// LogicalExpiry is when a request starts a background refresh at the latest.
	LogicalExpiry             time.Time `json:"logical_expiry"`
	Expires                   time.Time `json:"expires"`
	StaleWhileRevalidateUntil time.Time `json:"stale_while_revalidate_until"`
	StaleIfErrorUntil         time.Time `json:"stale_if_error_until"`
	// PurgedAt is when a gradual purge ends the response, if one has matched it.
	PurgedAt time.Time `json:"purged_at,omitzero"`
	// DeltaSeconds is the fetch time that XFetch works with.
	DeltaSeconds float64  `json:"delta_seconds"`
	Tags         []string `json:"tags"`
	// Size is the length of the body.
	Size int `json:"size"`
	// Sliced is true if the body is stored in slices, each from when it is first wanted.
	Sliced bool `json:"sliced,omitempty"`
	// AnonymousOnly is true if requests with credentials cannot use this response.
	AnonymousOnly bool   `json:"anonymous_only"`
	CacheControl  string `json:"cache_control,omitempty"`
}

// Refusal says why a response was not stored.
type Refusal struct {
	Reason Reason    `json:"reason"`
	Status int       `json:"status,omitempty"`
	At     time.Time `json:"at"`
}

// OriginStats is a snapshot of a Handler's work on one origin.
type OriginStats struct {
	// Name is OriginName, or else the origin's address.
	Name string
	Stats
	// Servers is empty for an origin with a Transport of the caller's.
	Servers []ServerStats
}

// ServerStats is the state of one of an origin's servers.
type ServerStats struct {
	// Address is "http://host:port", "https://host:port" or "unix:/path".
	Address string
	Up      bool
	// InFlight counts requests from their start to the end of the response's body.
	InFlight int
	// Requests counts attempts, and Failures those that got no response. Neither counts health checks.
	Requests, Failures uint64
}

// Stats is a snapshot of a Handler's work on its origins.
type Stats struct {
	// InFlight counts requests at the origin, pass-through included.
	InFlight int
	// Queued counts the requests that wait behind OriginConcurrency or OriginCapacity.
	Queued int
	// Share is this replica's part of OriginConcurrency, or 0 without that limit.
	Share int
	// Capacity is OriginCapacity, or 0 without one. This replica has CapacityShare of its places, and uses CapacityUsed.
	Capacity, CapacityShare, CapacityUsed int
	// CapacityIsAuto says that Capacity and CapacityShare are both the number of places that this replica has found for itself.
	CapacityIsAuto bool
	// QueuedByPriority divides Queued. Refused counts the requests with a client that got no place, since the Handler was made.
	QueuedByPriority, Refused ByPriority
}

// ByPriority has one count for each Priority.
type ByPriority struct{ High, Normal, Low int64 }

func (c ByPriority) plus(other ByPriority) ByPriority {
	return ByPriority{High: c.High + other.High, Normal: c.Normal + other.Normal, Low: c.Low + other.Low}
}

func (s Stats) plus(other Stats) Stats {
	return Stats{
		InFlight: s.InFlight + other.InFlight, Queued: s.Queued + other.Queued, Share: s.Share + other.Share,
		Capacity: s.Capacity + other.Capacity, CapacityShare: s.CapacityShare + other.CapacityShare,
		CapacityUsed: s.CapacityUsed + other.CapacityUsed, CapacityIsAuto: s.CapacityIsAuto || other.CapacityIsAuto,
		QueuedByPriority: s.QueuedByPriority.plus(other.QueuedByPriority), Refused: s.Refused.plus(other.Refused),
	}
}
