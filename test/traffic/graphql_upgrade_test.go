//go:build upgrade

package traffic

import (
	"testing"

	"github.com/herdgate/herdgate/test/rig"
)

func TestUpgradeReleasedReplicaNeverServesTheAnswerToAQuery(t *testing.T) {
	t.Parallel()
	rig.Need(t, "git")
	binary, err := rig.BuildReleased()
	must(t, err)
	redis := rig.TestRedis(t)
	s := ownSite(t, plain, "", answerQuery, "--graphql", "on", "--redis-url", redis.URL)
	proxy, err := rig.StartProxy(binary, "--origin", s.origin.URL, "--redis-url", redis.URL)
	must(t, err)
	rig.Own(t, proxy.Process)
	released := s.beside(proxy)

	s.query(secretQuery).want(200, graphQLAnswer).wantCacheStatus("stored")
	released.get("/graphql").want(200, graphQLAnswer).wantCacheStatus("stored")
	s.query(secretQuery).want(200, graphQLAnswer).wantCacheStatus("hit")
	// The released replica does not look for errors, so what it has stored is fetched again.
	released.get("/graphql?query=%7Ba%7D").want(200, graphQLAnswer).wantCacheStatus("stored")
	s.get("/graphql?query=%7Ba%7D").want(200, graphQLAnswer).wantCacheStatus("stored")
	// It takes every POST for a write, whose purge reaches the answers to queries too.
	released.query(secretQuery).want(200, graphQLAnswer).wantCacheStatus("fwd=method")
	s.query(secretQuery).want(200, graphQLAnswer).wantCacheStatus("stored")
}
