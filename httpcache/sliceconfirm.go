package httpcache

import (
	"context"
	"errors"

	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/revalidate"
)

// confirmVersion fetches the first slice of part that the origin has to be asked for, before the client is sent anything.
// Its error is as that of open. A failing origin causes none, since the stored slices may be all that the client goes on to read.
func (r *sliceReader) confirmVersion(ctx context.Context, part policy.Span) error {
	slice, found := r.firstUnasked(part)
	if !found || slice == r.sliceAt(part.Start) {
		return nil
	}
	err := r.load(ctx, slice, 0)
	if missing := (*noSlice)(nil); errors.As(err, &missing) && missing.Kind != revalidate.Unshareable {
		return nil
	}
	return err
}

// firstUnasked returns the first slice of part that is neither stored here nor in a parked reply.
// It does not look past a reply that other clients are reading, or each client of a herd would start another run.
func (r *sliceReader) firstUnasked(part policy.Span) (slice policy.Span, found bool) {
	for offset, surveyed := part.Start, 0; offset < part.End && surveyed < maxSurvey; surveyed++ {
		slice = r.sliceAt(offset)
		if offset = slice.End; r.stored(slice) || r.member.pinned(slice) != nil {
			continue
		}
		end, parked := r.handler.parking.reach(r.name(), slice)
		if !parked {
			return slice, true
		}
		if offset = end; !r.member.alone() {
			break
		}
	}
	return policy.Span{}, false
}
