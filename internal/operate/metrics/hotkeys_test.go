package metrics

import (
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"
	"unsafe"
)

func offer(sampler *keySampler, key string, hit bool) {
	if sampler.due() {
		sampler.record(key, hit)
	}
}

func TestAQuietProxyCountsEveryKeyAndForgetsOldOnes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		sampler := newKeySampler()
		offer(sampler, "/old", true)
		time.Sleep(hotWindow + time.Second)
		offer(sampler, "/a", false)
		offer(sampler, "/b", false)
		offer(sampler, "/b", true)
		offer(sampler, "", false)
		want := []HotKey{{Key: "/b", Requests: 2, Hits: 1}, {Key: "/a", Requests: 1}}
		if got := sampler.hottest(10); !slices.Equal(got, want) {
			t.Errorf("got %v, want %v", got, want)
		}
	})
}

func TestAHotKeyStandsOutOfManyAndSamplingRecoversAfterwards(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const requests = 100_000
		sampler := newKeySampler()
		for request := range requests {
			if request%2 == 0 {
				offer(sampler, "/hot", true)
			} else {
				offer(sampler, "/cold/"+strconv.Itoa(request), false)
			}
			if request%10 == 0 {
				time.Sleep(2 * time.Millisecond)
			}
		}
		// Some 500 samples of the hot key put these bounds over six deviations out.
		keys := sampler.hottest(3)
		if len(keys) != 1 || keys[0].Key != "/hot" || keys[0].Requests < 0.3*requests || keys[0].Requests > 0.7*requests {
			t.Errorf("want only /hot, with about %d requests; got %v", requests/2, keys)
		}
		if sampler.recorded > sampleCapacity {
			t.Errorf("took %d samples, more than a window's room", sampler.recorded)
		}

		for range 3 {
			time.Sleep(hotWindow)
			sampler.hottest(1)
		}
		offer(sampler, "/lone", false)
		if got, want := sampler.hottest(3), []HotKey{{Key: "/lone", Requests: 1}}; !slices.Equal(got, want) {
			t.Errorf("after the load: got %v, want %v", got, want)
		}
	})
}

func TestKeysRequestedOnceAreNotHot(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		sampler := newKeySampler()
		for request := range 3000 {
			offer(sampler, "/"+strconv.Itoa(request), false)
			time.Sleep(time.Millisecond)
		}
		if keys := sampler.hottest(10); len(keys) > 0 {
			t.Errorf("got %v", keys)
		}
	})
}

func TestLongKeysAreCutButKeptApart(t *testing.T) {
	sampler := newKeySampler()
	start := strings.Repeat("x", sampledKeyLength)
	offer(sampler, start+"1", false)
	offer(sampler, start+"2", false)
	cut := HotKey{Key: start, Truncated: true, Requests: 1}
	if got := sampler.hottest(10); !slices.Equal(got, []HotKey{cut, cut}) {
		t.Errorf("got %v", got)
	}
}

// An Exchange's strings are valid only during the call.
func TestASampledKeyIsCopied(t *testing.T) {
	sampler := newKeySampler()
	buffer := []byte("/first")
	offer(sampler, unsafe.String(&buffer[0], len(buffer)), true)
	copy(buffer, "/other")
	if got := sampler.hottest(1)[0].Key; got != "/first" {
		t.Errorf("got %q", got)
	}
}
