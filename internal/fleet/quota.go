package fleet

// Quota is a replica's part of a limit that the whole fleet shares.
type Quota interface {
	// Demand returns how many slots are in use, and how many more are wanted.
	Demand() (used, waiting int)
	// Grant sets how many slots may be in use from now on.
	Grant(slots int)
}

// ShareLimit divides limit among the replicas, and keeps quota told of this one's part.
func (f *Fleet) ShareLimit(limit int, quota Quota) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	f.limit, f.quota = limit, quota
	f.Wake()
}

func (f *Fleet) currentQuota() (int, Quota) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	return f.limit, f.quota
}

// demand counts the whole share as held, since it may fill before the reply comes.
func (f *Fleet) demand() (limit, hold, want int) {
	limit, quota := f.currentQuota()
	if quota == nil {
		return 0, 0, 0
	}
	used, waiting := quota.Demand()
	return limit, max(used, f.share), used + waiting
}

// setShare reports whether the share has shrunk.
func (f *Fleet) setShare(share int) bool {
	_, quota := f.currentQuota()
	if quota == nil || share == f.share {
		return false
	}
	shrunk := share < f.share
	f.share = share
	quota.Grant(share)
	return shrunk
}

// keepShare makes sure that a replica without Redis can still fetch.
func (f *Fleet) keepShare() {
	if limit, _ := f.currentQuota(); f.share == 0 {
		f.setShare(max(limit/int(f.replicas.Load()), 1))
	}
}
