package fleet

import (
	"errors"
	"testing"
	"time"
)

func milliseconds(start, end time.Duration) span {
	return span{start * time.Millisecond, end * time.Millisecond}
}

func TestCheckerJudgesReads(t *testing.T) {
	hard := []change{{span: milliseconds(4000, 4100), path: "/a/1", version: 5}}
	soft := []change{{span: milliseconds(4000, 4100), path: "/a/1", version: 5, soft: true}}
	old := func(start, end time.Duration) read {
		return read{span: milliseconds(start, end), replica: 1, path: "/a/1", version: 4}
	}
	late := milliseconds(4200, 4210)
	cutOff := fault{milliseconds(0, 5000), replicaCutOff, 1}
	down := fault{cutOff.span, linkDown, 1}
	frozen := fault{milliseconds(0, 5000), replicaFrozen, 1}
	outage := fault{span: milliseconds(4500, 6000), kind: redisAway}

	for name, test := range map[string]struct {
		changes             []change
		read                read
		faults              []fault
		violations, excused int
	}{
		"old after the change":             {changes: hard, read: old(4101, 4110), violations: 1},
		"old, begun before confirmation":   {changes: hard, read: old(4099, 9000)},
		"the confirmed version":            {changes: hard, read: read{span: late, path: "/a/1", version: 5}},
		"a newer version":                  {changes: hard, read: read{span: late, path: "/a/1", version: 6}},
		"another item":                     {changes: hard, read: read{span: late, path: "/a/2", version: 1}},
		"stale after a hard purge":         {changes: hard, read: read{span: late, path: "/a/1", version: 4, stale: true}, violations: 1},
		"stale after a soft purge":         {changes: soft, read: read{span: late, path: "/a/1", version: 4, stale: true}},
		"fresh after a soft purge":         {changes: soft, read: old(4200, 4210), violations: 1},
		"cut off":                          {changes: hard, read: old(6900, 6910), faults: []fault{cutOff}, excused: 1},
		"long after it was cut off":        {changes: hard, read: old(7001, 7010), faults: []fault{cutOff}, violations: 1},
		"another replica was cut off":      {changes: hard, read: old(4200, 4210), faults: []fault{{cutOff.span, replicaCutOff, 2}}, violations: 1},
		"cut off after the change":         {changes: hard, read: old(4500, 4510), faults: []fault{{milliseconds(4200, 5000), replicaCutOff, 1}}, violations: 1},
		"link down":                        {changes: hard, read: old(6900, 6910), faults: []fault{down}, excused: 1},
		"long after its link came back":    {changes: hard, read: old(7001, 7010), faults: []fault{down}, violations: 1},
		"another's link was down":          {changes: hard, read: old(4200, 4210), faults: []fault{{down.span, linkDown, 2}}, violations: 1},
		"link down after the change":       {changes: hard, read: old(4500, 4510), faults: []fault{{milliseconds(4200, 5000), linkDown, 1}}, violations: 1},
		"link back just before the change": {changes: hard, read: old(4900, 4910), faults: []fault{{milliseconds(0, 3000), linkDown, 1}}, excused: 1},
		"link back while Redis is away":    {changes: hard, read: old(7900, 7910), faults: []fault{down, outage}, excused: 1},
		"link back before Redis went away": {changes: hard, read: old(7900, 7910), faults: []fault{down, {span: milliseconds(7001, 8000), kind: redisAway}}, violations: 1},
		"thawed, without asking Redis":     {changes: hard, read: old(4500, 5010), faults: []fault{frozen}, violations: 1},
		"thawed, after waiting for Redis":  {changes: hard, read: old(4500, 5200), faults: []fault{frozen}, excused: 1},
		"thawed while Redis is away":       {changes: hard, read: old(7900, 7910), faults: []fault{frozen, outage}, excused: 1},
		"long after Redis came back":       {changes: hard, read: old(8001, 8010), faults: []fault{frozen, outage}, violations: 1},
		"Redis is away and no more":        {changes: hard, read: old(5000, 5010), faults: []fault{outage}, violations: 1},
		"restarted":                        {changes: hard, read: old(5001, 5010), faults: []fault{{frozen.span, replicaKilled, 1}}, violations: 1},
		"a later version was confirmed first": {
			changes: []change{{span: milliseconds(1000, 9000), path: "/a/1", version: 5}, {span: milliseconds(1100, 1200), path: "/a/1", version: 6}},
			read:    old(2000, 2010), violations: 1,
		},
	} {
		h := history{reads: []read{test.read}, changes: test.changes, faults: test.faults}
		if v := h.check(); len(v.violations) != test.violations || v.excused != test.excused {
			t.Errorf("%s: violations %q and %d excused, want %d and %d", name, v.violations, v.excused, test.violations, test.excused)
		}
	}
}

func TestCheckerExcusesOnlyFailuresOfAKilledReplica(t *testing.T) {
	failed := failure{span: milliseconds(1000, 1010), replica: 1, err: errors.New("refused")}
	for name, test := range map[string]struct {
		fault    fault
		failures int
	}{
		"killed":             {fault{milliseconds(1005, 2000), replicaKilled, 1}, 0},
		"killed earlier":     {fault{milliseconds(0, 999), replicaKilled, 1}, 1},
		"another killed":     {fault{milliseconds(0, 2000), replicaKilled, 2}, 1},
		"frozen":             {fault{milliseconds(0, 2000), replicaFrozen, 1}, 1},
		"link down":          {fault{milliseconds(0, 2000), linkDown, 1}, 1},
		"origin server died": {fault{milliseconds(1005, 1006), originServerDying, 0}, 1},
		"Redis away":         {fault{milliseconds(0, 2000), redisAway, 1}, 1},
	} {
		h := history{failures: []failure{failed}, faults: []fault{test.fault}}
		if got := h.check().failures; len(got) != test.failures {
			t.Errorf("%s: failures %q, want %d", name, got, test.failures)
		}
	}
}

func TestCheckerExcusesAWriteOnlyAtTheDeathOfAnOriginServer(t *testing.T) {
	failed := failure{span: milliseconds(1000, 1010), err: errors.New("502"), write: true}
	for death, failures := range map[span]int{milliseconds(1005, 1006): 0, milliseconds(998, 999): 1} {
		h := history{failures: []failure{failed}, faults: []fault{{span: death, kind: originServerDying}}}
		if got := h.check().failures; len(got) != failures {
			t.Errorf("a death at %v: failures %q, want %d", death, got, failures)
		}
	}
}

func TestCheckerExcusesOnlyThe503sOfAFailingServer(t *testing.T) {
	sick := []fault{{span: milliseconds(1000, 2000), kind: originServerFailing}}
	for _, test := range []struct {
		at               span
		status, failures int
	}{{milliseconds(1500, 1510), 503, 0}, {milliseconds(1500, 1510), 502, 1}, {milliseconds(2001, 2010), 503, 1}} {
		h := history{failures: []failure{{span: test.at, status: test.status, err: errors.New("failed")}}, faults: sick}
		if got := h.check().failures; len(got) != test.failures {
			t.Errorf("%+v: failures %q", test, got)
		}
	}
}
