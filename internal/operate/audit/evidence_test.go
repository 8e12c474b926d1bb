package audit

import "testing"

func TestAChangeTakesEightChecksWhereOtherPagesChangeByThemselves(t *testing.T) {
	var e evidence
	banner := spot{place: 1, label: someWords}
	for range 3 {
		e.addNoise(1, spots{banner: true})
	}
	for checks := 1; checks <= 8; checks++ {
		e.add(ChangedWithoutPurge, 2, []spot{banner}, firmWeight)
		if got := e.judge(ChangedWithoutPurge, 2, []spot{banner}) == believed; got != (checks == 8) {
			t.Errorf("after %d checks, believed is %v", checks, got)
		}
	}
}
