package batch

import "testing"

func TestARequestOnItsOwnSeldomYields(t *testing.T) {
	var y yielder
	yields := 0
	for range 3 * (pause + 1) {
		y.yield(func() { yields++ })
	}
	if yields != 3 {
		t.Errorf("%d yields, want 3", yields)
	}
}

func TestConcurrentRequestsAlwaysYield(t *testing.T) {
	var y yielder
	// begin starts a call that stays in its yield. The function that it returns lets the call end.
	begin := func() (end func()) {
		yielded, resume, ended := make(chan struct{}), make(chan struct{}), make(chan struct{})
		go func() {
			defer close(ended)
			y.yield(func() { close(yielded); <-resume })
		}()
		select {
		case <-yielded:
		case <-ended:
			t.Fatal("a call did not yield")
		}
		return func() { close(resume); <-ended }
	}
	for range 3 {
		endFirst, endLast := begin(), begin()
		endFirst()
		endLast()
	}
}
