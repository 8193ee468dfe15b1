package client

import (
	"cmp"
	"fmt"
	"net/http"

	"github.com/coincide-bft/coincide/chain"
)

// The headers in which a request says for whom it is meant.
const (
	ChainHeader = "Coincide-Chain"
	NodeHeader  = "Coincide-Node"
)

// Identity tells one node from all others. Its fields are those of [Status]. In what a
// client expects, a part that is zero matches any.
type Identity struct {
	ChainID chain.Hash `json:"chain_id"`
	PeerID  string     `json:"peer_id"`
	Name    string     `json:"name"` // for people only
}

// Matches reports whether a node is the one that is wanted.
func (want Identity) Matches(got Identity) bool {
	return (want.ChainID.IsZero() || want.ChainID == got.ChainID) && (want.PeerID == "" || want.PeerID == got.PeerID)
}

// String names a node and its chain, as far as they are known.
func (want Identity) String() string {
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
		header.Set(ChainHeader, want.ChainID.String())
	}
	if want.PeerID != "" {
		header.Set(NodeHeader, want.PeerID)
	}
}
