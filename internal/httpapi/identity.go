package httpapi

import (
	"net/http"
	"strings"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/client"
)

// checkAddressee refuses a request that is meant for another chain or node.
func (s *Server) checkAddressee(r *http.Request) (err error) {
	want := client.Identity{PeerID: strings.TrimSpace(r.Header.Get(client.NodeHeader))}
	if text := r.Header.Get(client.ChainHeader); text != "" {
		if want.ChainID, err = chain.ParseHash(text); err != nil {
			return refuse(http.StatusBadRequest, "the header %s: %v", client.ChainHeader, err)
		}
	}
	if want == (client.Identity{}) {
		return nil
	}
	if self := s.backend.Identity(); !want.Matches(self) {
		return refuse(http.StatusMisdirectedRequest, "the request is meant for %s, but this is %s", want, self)
	}
	return nil
}
