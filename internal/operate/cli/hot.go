package cli

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"strconv"

	"github.com/herdgate/herdgate/internal/operate/admin"
	"github.com/herdgate/herdgate/internal/operate/metrics"
	"github.com/herdgate/herdgate/internal/operate/urllist"
)

const hotHelp = `Usage: herdgate hot [flags]

Prints the cacheable URLs that one replica is asked for most, the hottest first,
as a list for herdgate warm and WARM_FILE. A purge does not change the list.

  herdgate hot > urls; herdgate warm urls
`

func (c *command) hot(ctx context.Context) error {
	limit := c.flags.Int("limit", admin.DefaultHotLimit, "the largest `COUNT` of URLs to print")
	operands, err := c.parse(hotHelp)
	switch {
	case err != nil:
		return err
	case len(operands) > 0:
		return badUsage("this command takes no operand; --limit sets the number of URLs")
	case *limit < 1 || *limit > metrics.MaxHotURLs:
		return badUsage(fmt.Sprintf("--limit is %d: want 1 to %d", *limit, metrics.MaxHotURLs))
	}
	answer, err := c.endpoints.callAdmin(ctx, http.MethodGet, "/hot", url.Values{"limit": {strconv.Itoa(*limit)}}, nil)
	if err != nil {
		return err
	}
	var list metrics.HotList
	if err := json.Unmarshal(answer.body, &list); err != nil {
		return err
	}
	if list.WithCredentials > 0 {
		c.warn("left out " + plural(list.WithCredentials, "URL") + " with what may be a credential")
	}
	if list.OtherSpellings > 0 {
		c.warn("left out " + plural(list.OtherSpellings, "URL") + " that a browser would escape or shorten: warm would fetch the browser's spelling instead")
	}
	if len(list.URLs)+list.WithCredentials+list.OtherSpellings == 0 {
		c.warn("this replica has served nothing cacheable since it started")
	}
	if c.json {
		_, err = c.stdout.Write(answer.body)
		return err
	}
	for _, hot := range list.URLs {
		if _, err := fmt.Fprintln(c.stdout, urllist.Line(hot.URL)); err != nil {
			return err
		}
	}
	return nil
}
