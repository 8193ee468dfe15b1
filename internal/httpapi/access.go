package httpapi

import (
	"crypto/sha256"
	"crypto/subtle"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
)

// checkHost defeats DNS rebinding, by which a page of another site comes to share our
// origin. With a token such a page cannot write, and any name may be used.
func (s *Server) checkHost(r *http.Request) error {
	if s.token != "" || cannotRebind(r.Host) {
		return nil
	}
	return refuse(http.StatusForbidden, "a node without a token does not answer to the name %.80q; use localhost or its IP address", r.Host)
}

func cannotRebind(hostPort string) bool {
	host := strings.ToLower((&url.URL{Host: hostPort}).Hostname())
	_, err := netip.ParseAddr(host)
	return err == nil || host == "" || strings.TrimSuffix(host, ".") == "localhost"
}

// fromAnotherSite judges any request as a POST, since a fresh query is a GET that makes a block.
func fromAnotherSite(r *http.Request) bool {
	return new(http.CrossOriginProtection).Check(&http.Request{Method: http.MethodPost, URL: r.URL, Host: r.Host, Header: r.Header}) != nil
}

func (s *Server) checkWriter(r *http.Request, act string) error {
	if fromAnotherSite(r) && !s.origins.admit(r) {
		return refuse(http.StatusForbidden, "a page from another site may not %s at this node, unless http_origins names it", act)
	}
	if s.token == "" {
		return nil
	}
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return refuse(http.StatusUnauthorized, "this node needs a token from those who %s: send the header Authorization: Bearer TOKEN", act)
	}
	// Hashes are compared, so that the time does not tell the token's length either.
	got, want := sha256.Sum256([]byte(strings.TrimSpace(token))), sha256.Sum256([]byte(s.token))
	if subtle.ConstantTimeCompare(got[:], want[:]) != 1 {
		return refuse(http.StatusUnauthorized, "the token is wrong")
	}
	return nil
}

// checkOperator keeps a token that was given out for submitting, or a site that may submit,
// from approving changes of members.
func checkOperator(r *http.Request) error {
	if fromAnotherSite(r) {
		return refuse(http.StatusForbidden, "a page from another site may not approve a change of members")
	}
	proxied := slices.ContainsFunc(
		[]string{"Forwarded", "X-Forwarded-For", "X-Real-Ip", "Via"},
		func(header string) bool { return r.Header.Get(header) != "" })
	if proxied || !fromThisMachine(r) {
		return refuse(http.StatusForbidden, "a change of members is approved only from the node's own machine, and not through a proxy")
	}
	return nil
}

func fromThisMachine(r *http.Request) bool {
	remote, err := netip.ParseAddrPort(r.RemoteAddr)
	local, ok := r.Context().Value(http.LocalAddrContextKey).(*net.TCPAddr)
	if err != nil || !ok {
		return false
	}
	from := remote.Addr().Unmap()
	return from.IsLoopback() || from == local.AddrPort().Addr().Unmap()
}
