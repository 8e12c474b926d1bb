package store

// Quota is a replica's part of a limit that the whole fleet shares.
type Quota interface {
	// Demand returns how many slots are in use, and how many more are wanted.
	Demand() (used, waiting int)
	// Grant sets how many slots may be in use from now on.
	Grant(slots int)
}

// ShareLimit divides limit among the replicas, and keeps quota told of this
// one's part. A part grows only after the others have given up the slots. It
// stays as it is while Redis is away. It is ShareNamedLimit with an empty name.
func (s *Store) ShareLimit(limit int, quota Quota) { s.ShareNamedLimit("", limit, quota) }

// ShareNamedLimit is ShareLimit for one of several limits, each divided among
// the replicas that use its name. A second call with a name replaces the
// first, whose stop then does nothing. After stop, quota is not called again.
func (s *Store) ShareNamedLimit(name string, limit int, quota Quota) (stop func()) {
	if s.fleet == nil {
		quota.Grant(limit)
		return func() {}
	}
	return s.fleet.ShareLimit(name, limit, quota)
}

// ShareCapacity is ShareNamedLimit for a limit whose parts follow demand: what one replica leaves idle
// goes to the others. While Redis is away the parts are equal. Its names are apart from ShareNamedLimit's.
func (s *Store) ShareCapacity(name string, limit int, quota Quota) (stop func()) {
	if s.fleet == nil {
		quota.Grant(limit)
		return func() {}
	}
	return s.fleet.ShareCapacity(name, limit, quota)
}

// AskForShare tells the fleet at once that a replica's demand has changed.
func (s *Store) AskForShare() {
	if s.inFleet() {
		s.fleet.Wake()
	}
}
