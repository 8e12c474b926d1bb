package fleet

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/herdgate/herdgate/test/rig"
)

// eachShape runs a test on the three shapes that a deployment can have.
func eachShape(t *testing.T, test func(*testing.T, *fleet)) {
	for name, start := range map[string]func(*testing.T) *fleet{
		"fleet":      func(t *testing.T) *fleet { return startFleet(t, 3) },
		"memory off": func(t *testing.T) *fleet { return startFleet(t, 3, "--memory-size", "0") },
		"no Redis": func(t *testing.T) *fleet {
			f := newFleet(t)
			f.add()
			return f
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, start(t))
		})
	}
}

func (f *fleet) last() *rig.Proxy { return f.replicas[len(f.replicas)-1] }

func TestPurgeReachesEveryReplicaAndNothingElse(t *testing.T) {
	t.Parallel()
	eachShape(t, func(t *testing.T, f *fleet) {
		for _, p := range everyPurge {
			f.counting(func(path string) error {
				paths := []string{path, path + "-neighbour", f.origin.newPath()}
				for _, each := range paths {
					wantVersion(t, 1, f.readEverywhere(each)...)
					f.origin.change(each)
				}
				if got, want := f.purge(f.last(), p, path), (receipt{http.StatusOK, len(f.replicas), len(f.replicas)}); got != want {
					return fmt.Errorf("%v purge answered %+v, want %+v", p, got, want)
				}
				for _, each := range paths {
					calls := 1
					if p.covers(path, each) {
						f.wantGone(t, each)
						wantVersion(t, 2, f.readEverywhere(each)...)
						calls = 2
					}
					for _, r := range f.readEverywhere(each) {
						must(t, r.err)
					}
					if err := f.origin.wantCalls(each, calls); err != nil {
						return fmt.Errorf("%v purge of %s: %w", p, path, err)
					}
				}
				return nil
			})
		}
	})
}

func TestOnlyASoftPurgeLeavesTheStaleWindows(t *testing.T) {
	t.Parallel()
	eachShape(t, func(t *testing.T, f *fleet) {
		for _, p := range everyPurge {
			for _, window := range []string{"stale-while-revalidate", "stale-if-error"} {
				f.counting(func(path string) error {
					f.origin.behave(path, behaviour{cacheControl: "max-age=600, " + window + "=600"})
					wantVersion(t, 1, f.readEverywhere(path)...)
					f.origin.behave(path, behaviour{status: http.StatusInternalServerError})
					f.confirmPurge(t, f.last(), p, path)
					for _, r := range f.readEverywhere(path) {
						switch {
						case r.err == nil && (!p.soft || !r.stale()):
							t.Fatalf("after a %v purge, with %s: %v", p, window, r)
						case p.soft && !r.has("detail="+window):
							return fmt.Errorf("after a %v purge, with %s: %v", p, window, r)
						}
					}
					return nil
				})
			}
		}
	})
}
