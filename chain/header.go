package chain

// NoProposer is the proposer of the empty block that stands for ⊥.
const NoProposer = -1

// Header is what a certificate signs. Its hash is the block's hash.
type Header struct {
	ChainID  Hash   `json:"chain_id"`
	Epoch    uint64 `json:"epoch"`         // of the member set that certifies it
	Height   uint64 `json:"height"`        // from 1
	Parent   Hash   `json:"parent"`        // at height 1, the chain id
	Proposer int    `json:"proposer"`      // an index into the set, or NoProposer
	Proof    Proof  `json:"ticket_proof"`  // of the proposer's seat and ticket
	BodyRoot Hash   `json:"body_root"`     // see [Body.Root]
	NextSet  Hash   `json:"next_set_hash"` // the member set of the next height
	Digest   Hash   `json:"digest"`        // the application's state, Limits.DigestLag blocks back; zero in ⊥
	Time     int64  `json:"time"`          // the proposer's clock in Unix milliseconds; applications use [Block.Timestamp]
}

// Hash returns the block's hash.
func (h *Header) Hash() Hash { return tagged("header").header(h).sum() }

// Proposed reports whether a member proposed the header, as opposed to its
// standing for ⊥.
func (h *Header) Proposed() bool { return h.Proposer != NoProposer }

func (w writer) header(h *Header) writer {
	return w.hash(h.ChainID).u64(h.Epoch).u64(h.Height).hash(h.Parent).num(h.Proposer).proof(h.Proof).
		hash(h.BodyRoot).hash(h.NextSet).hash(h.Digest).u64(uint64(h.Time))
}

func (r *reader) header() Header {
	return Header{
		ChainID: r.hash(), Epoch: r.u64(), Height: r.u64(), Parent: r.hash(), Proposer: r.num(), Proof: r.proof(),
		BodyRoot: r.hash(), NextSet: r.hash(), Digest: r.hash(), Time: int64(r.u64()),
	}
}

// Body is what a header's BodyRoot fixes.
type Body struct {
	Batches []Hash // their ids, in the order in which they apply
	Payload []byte // from the proposer's application
}

// Root returns the Merkle root of the payload's hash followed by the batch ids.
func (b Body) Root() Hash { return merkleRoot(b.leaves()) }

func (b Body) leaves() []Hash {
	return append([]Hash{tagged("payload").raw(b.Payload).sum()}, b.Batches...)
}

// Encode returns the body's binary form.
func (b Body) Encode() []byte { return writer(nil).body(b) }

// ParseBody undoes [Body.Encode]. The payload shares data.
func ParseBody(data []byte) (Body, error) { return parse("body", data, (*reader).body) }

func (w writer) body(b Body) writer {
	w = w.num(len(b.Batches))
	for _, id := range b.Batches {
		w = w.hash(id)
	}
	return w.blob(b.Payload)
}

func (r *reader) body() Body {
	return Body{Batches: list(r, len(Hash{}), (*reader).hash), Payload: r.blob()}
}
