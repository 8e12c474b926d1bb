package disk

import "testing"

func TestTheLimitOnEvictedBodiesCountsOnlyThoseStillQueued(t *testing.T) {
	var q queue
	for round := range 2 {
		var writes [maxEvicted + 1]write
		for i := range writes {
			writes[i].weight = 1
			q.push(&writes[i])
			if removed := q.noteEvicted(&writes[i]); removed != (i == maxEvicted) || q.noteEvicted(&writes[i]) {
				t.Errorf("round %d, write %d: removed is %v, or it was counted twice", round, i, removed)
			}
		}
		for range maxEvicted {
			q.next()
		}
		if len(q.writes) != 0 || q.weight != 0 {
			t.Errorf("%d writes of weight %d are left", len(q.writes), q.weight)
		}
	}
}
