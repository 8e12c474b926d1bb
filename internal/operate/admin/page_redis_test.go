package admin

import (
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/herdgate/herdgate/test/rig"
)

func TestStatusPageGivesTheRemedyForAFullRedis(t *testing.T) {
	b := newBrowser(t)
	r := newReplica(t, "", rig.TestRedis(t, "--maxmemory", "1").URL)
	rig.Eventually(t, "Redis", r.store.Sharing)
	r.get("/news/1")
	b.do(chromedp.Navigate(r.admin.URL))
	b.awaitText("redis-problems", "(oom): Redis is full")
}
