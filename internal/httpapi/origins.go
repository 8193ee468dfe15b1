package httpapi

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
)

const anyOrigin = "*"

// originHost is a host and port as browsers send them: a name is in punycode.
var originHost = regexp.MustCompile(`^([a-z0-9_.-]+|\[[0-9a-f:.]+\])(:[0-9]{1,5})?$`)

// ParseOrigin returns an origin as a browser spells it.
func ParseOrigin(text string) (string, error) {
	if text == anyOrigin {
		return text, nil
	}
	u, err := url.Parse(strings.TrimSuffix(strings.ToLower(text), "/"))
	if err != nil || u.Scheme == "" || !originHost.MatchString(u.Host) || *u != (url.URL{Scheme: u.Scheme, Host: u.Host}) {
		return "", fmt.Errorf("want an origin such as https://app.example or http://localhost:3000, with no path or wildcard, or * for all, not %.200q", text)
	}
	usualPort := map[string]string{"http": ":80", "https": ":443"}[u.Scheme]
	return u.Scheme + "://" + strings.TrimSuffix(u.Host, usualPort), nil
}

// origins are the other sites whose pages may call the API.
type origins []string

func parseOrigins(cfg Config) (all origins, err error) {
	for _, text := range cfg.Origins {
		origin, err := ParseOrigin(text)
		if err != nil {
			return nil, err
		}
		if origin == anyOrigin && cfg.Token == "" {
			return nil, errors.New("with the origin *, any web page could submit; set a token, or name the origins")
		}
		all = append(all, origin)
	}
	return all, nil
}

func (o origins) admit(r *http.Request) bool {
	origin := r.Header.Get("Origin")
	return origin != "" && (slices.Contains(o, origin) || slices.Contains(o, anyOrigin))
}

// share lets a page of an admitted origin read the answer, be it an error.
func (o origins) share(w http.ResponseWriter, r *http.Request) {
	if len(o) > 0 {
		w.Header().Add("Vary", "Origin")
	}
	if o.admit(r) {
		w.Header().Set("Access-Control-Allow-Origin", r.Header.Get("Origin"))
		w.Header().Set("Access-Control-Expose-Headers", "*")
	}
}

func isPreflight(r *http.Request) bool {
	return r.Method == http.MethodOptions && r.Header.Get("Origin") != "" && r.Header.Get("Access-Control-Request-Method") != ""
}

func (o origins) preflight(w http.ResponseWriter, r *http.Request, methods string) error {
	if !o.admit(r) {
		return refuse(http.StatusForbidden, "a page from another site may not call this node; add %.80q to http_origins", r.Header.Get("Origin"))
	}
	w.Header().Set("Access-Control-Allow-Methods", methods)
	w.Header().Set("Access-Control-Allow-Headers", "Authorization, Content-Type, Last-Event-ID, *") // * never covers the first
	w.Header().Set("Access-Control-Allow-Private-Network", "true")
	w.Header().Set("Access-Control-Max-Age", "600")
	w.WriteHeader(http.StatusNoContent)
	return nil
}
