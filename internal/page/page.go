// Package page holds the web page that a node serves. It is built into the binary, and
// loads nothing from anywhere else.
package page

import (
	"embed"
	"io/fs"
	"net/http"
	"path"
)

// policy lets the page use only its own files, and forbids its scripts to turn a string
// into markup.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

//go:embed static
var static embed.FS

// Files returns a handler for each of the page's files, by its [http.ServeMux] pattern.
func Files() map[string]http.Handler {
	// The system's table of types may be missing or wrong, and a module needs the right one.
	types := map[string]string{".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
	files := map[string]http.Handler{}
	names, _ := fs.Glob(static, "static/*") // the pattern is well-formed
	for _, name := range names {
		pattern := "/page/" + path.Base(name)
		if name == "static/index.html" {
			pattern = "/{$}"
		}
		content, _ := static.ReadFile(name) // it was just listed
		files[pattern] = http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Type", types[path.Ext(name)]+"; charset=utf-8")
			w.Header().Set("Content-Security-Policy", policy)
			w.Header().Set("Referrer-Policy", "same-origin")
			_, _ = w.Write(content) // a client that has gone can be told nothing
		})
	}
	return files
}
