//go:build upgrade

package traffic

import (
	"fmt"
	"net/http"
	"sync/atomic"
	"testing"

	"github.com/herdgate/herdgate/test/rig"
)

func TestUpgradeReleasedReplicaNeverServesAnIndexOrASlice(t *testing.T) {
	t.Parallel()
	rig.Need(t, "git")
	binary, err := rig.BuildRelease(rig.FirstRelease, ".") // it knows no slices
	must(t, err)
	redis := rig.TestRedis(t)
	s := ownSite(t, plain, "", countedVideo(new(atomic.Int64)), append([]string{"--redis-url", redis.URL}, sliceFlags...)...)
	proxy, err := rig.StartProxy(binary, "--origin", s.origin.URL, "--redis-url", redis.URL, "--max-object-size", fmt.Sprint(objectLimit))
	must(t, err)
	rig.Own(t, proxy.Process)
	s.get("/").want(200, video())
	// A third replica gets it all without the origin, so Redis has the index and every slice.
	s.beside(rig.TestProxy(t, append([]string{"--origin", s.origin.URL, "--redis-url", redis.URL}, sliceFlags...)...)).get("/").want(200, video())
	s.wantCalls(1)
	released := s.beside(proxy)
	released.get("/").want(200, video()).wantCacheStatus("detail=too-large")
	released.get("/", "Range", "bytes=5-9").want(206, video()[5:10])
	s.get("/").want(200, video()).wantCacheStatus("hit")

	released.send(released.request(http.MethodPut, "/", nil)).rest()
	s.get("/", "Range", "bytes=5-9").want(206, video()[5:10]).wantCacheStatus("fwd=uri-miss")
}
