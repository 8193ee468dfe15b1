package httpapi

import (
	"cmp"
	"fmt"
	"net/http"
	"strings"

	"github.com/coincide-bft/coincide/chain"
)

// The headers in which a request says for whom it is meant.
const (
	chainHeader = "Coincide-Chain"
	nodeHeader  = "Coincide-Node"
)

// Identity tells one node from all others. Its keys are those of /v1/status. In what a
// client expects, a part that is zero matches any.
type Identity struct {
	ChainID chain.Hash `json:"chain_id"`
	PeerID  string     `json:"peer_id"`
	Name    string     `json:"name"` // for people only
}

func (want Identity) matches(got Identity) bool {
	return (want.ChainID.IsZero() || want.ChainID == got.ChainID) && (want.PeerID == "" || want.PeerID == got.PeerID)
}

// inWords names a node and its chain, as far as they are known.
func (want Identity) inWords() string {
	text := fmt.Sprintf("%.80s", cmp.Or(want.PeerID, "a node"))
	if want.Name != "" {
		text = fmt.Sprintf("%.80s (%s)", want.Name, text)
	}
	if !want.ChainID.IsZero() {
		text += " of chain " + want.ChainID.String()
	}
	return text
}

func (want Identity) addTo(header http.Header) {
	if !want.ChainID.IsZero() {
		header.Set(chainHeader, want.ChainID.String())
	}
	if want.PeerID != "" {
		header.Set(nodeHeader, want.PeerID)
	}
}

// checkAddressee refuses a request that is meant for another chain or node.
func (s *Server) checkAddressee(r *http.Request) (err error) {
	want := Identity{PeerID: strings.TrimSpace(r.Header.Get(nodeHeader))}
	if text := r.Header.Get(chainHeader); text != "" {
		if want.ChainID, err = chain.ParseHash(text); err != nil {
			return refuse(http.StatusBadRequest, "the header %s: %v", chainHeader, err)
		}
	}
	if want == (Identity{}) {
		return nil
	}
	if self := s.ledger.Identity(); !want.matches(self) {
		return refuse(http.StatusMisdirectedRequest, "the request is meant for %s, but this is %s", want.inWords(), self.inWords())
	}
	return nil
}
