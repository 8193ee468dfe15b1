package wire

import (
	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/snapshot"
)

// The most that one exchange about snapshots may hold.
const (
	MaxListings = 8   // in one [Offer]
	MaxChunks   = 128 // in one [Request]
)

// RequestKind says what a node that joins from a snapshot wants.
type RequestKind uint8

// The requests. The first release knows none of them.
const (
	ForOffer    RequestKind = iota // Number, unless it is 0, is the height of a snapshot to hold
	ForEpochEnd                    // the block that ended the epoch Number
	ForBlock                       // at the height Number
	ForHeader                      // likewise
	ForManifest                    // of the snapshot at the height Number
	ForChunks                      // likewise
	RequestKinds
)

// Request is one question of a node that joins from a snapshot.
type Request struct {
	Kind         RequestKind
	Number       uint64
	First, Count int // of the chunks
}

// Answer answers any [Request] but one for chunks, in the field for its kind.
type Answer struct {
	Offer    *Offer
	Block    *chain.Block
	Header   *chain.Header
	Manifest *snapshot.Manifest
}

// Offer says which member set a node has reached, and which snapshots it serves. The
// connection proves who says so. A member vouches for what it lists.
type Offer struct {
	Epoch     uint64
	Set       chain.Hash
	Snapshots []Listing
}

// Listing stands for a manifest.
type Listing struct {
	Block               chain.Checkpoint
	Common              chain.Hash // of what is the same on every correct node
	ID                  chain.Hash // of the whole manifest
	NodeBytes, AppBytes uint64
	Varies              bool
}

// ListingOf returns a manifest's listing.
func ListingOf(m *snapshot.Manifest) Listing {
	return Listing{m.Block, m.CommonHash(), m.Hash(), m.Node.Size, m.App.Size, m.Varies}
}

// Shared leaves out what may differ between correct nodes.
func (l Listing) Shared() Listing {
	if l.Varies {
		l.ID, l.AppBytes = chain.Hash{}, 0
	}
	return l
}
