package admin

import (
	"embed"
	"net/http"
)

//go:embed page
var page embed.FS

// contentSecurityPolicy lets the page use its own files and this API, and
// nothing else. Trusted Types make the browser refuse any string as markup.
const contentSecurityPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

// pageFile serves one file of the status page. The type is given because the
// host's table of types differs between systems.
func pageFile(name, contentType string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", contentType)
		http.ServeFileFS(w, r, page, "page/"+name)
	}
}
