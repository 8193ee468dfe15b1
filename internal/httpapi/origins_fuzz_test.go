package httpapi

import (
	"strings"
	"testing"
)

func FuzzParseOrigin(f *testing.F) {
	for _, seed := range []string{"*", "HTTPS://App.Example:443/", "http://localhost:3000", "http://[::1]:80", "https://*.example", "https://a@b/c?d"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		origin, err := ParseOrigin(text)
		if err != nil || text == anyOrigin {
			return
		}
		if again, err := ParseOrigin(origin); err != nil || again != origin || strings.ContainsAny(origin, "*@?# \r\n") || strings.Count(origin, "/") != 2 {
			t.Errorf("%q comes back as %q: %v", origin, again, err)
		}
	})
}
