package apps

import (
	"fmt"
	"os"
	"testing"
)

// Express starts a site of static files, whose folder /members is behind a sign-in check. It has no preset.
func Express(t testing.TB) *App {
	t.Helper()
	app := newApp(t, "express", "/page-%d.html")
	sources := app.sources(t)
	need(t, sources+"/node_modules/express", "run `npm ci` in "+sources)
	files := map[string]string{"members/report.txt": "For members only."}
	for n := range app.Pages {
		files[fmt.Sprintf("public/page-%d.html", n)] = PageText(n)
	}
	for _, folder := range []string{"public", "members"} {
		must(t, os.Mkdir(app.path(folder), 0o700))
	}
	for name, text := range files {
		must(t, os.WriteFile(app.path(name), []byte(text), 0o600))
	}
	serve(t, "tcp", app.address, app.environment("SITE_ADDRESS="+app.address), "node", sources+"/server.mjs")
	return app
}
