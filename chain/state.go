package chain

import (
	"errors"
	"fmt"
	"maps"
	"slices"
)

// State is all that the validity of the next block depends on, apart from the
// application. Every node derives it alike from the blocks. It is not safe for
// concurrent use.
type State struct {
	genesis   *Genesis
	tip       Checkpoint
	current   *Verifier // of the next height
	next      *Verifier // of the one after it
	sequences map[PublicKey]uint64
	time      int64 // the tip's ChainTime
	membership
}

// NewState returns the state before block 1.
func NewState(g *Genesis) *State {
	vf := NewVerifier(g, &g.Set)
	return &State{genesis: g, tip: Checkpoint{Hash: vf.chainID}, current: vf, next: vf, sequences: map[PublicKey]uint64{}}
}

// Clone returns a state that moves on by itself. It shares the member sets, so it is
// cheap however many members there are.
func (s *State) Clone() *State {
	c := *s
	c.sequences, c.approvals, c.changes = maps.Clone(s.sequences), maps.Clone(s.approvals), maps.Clone(s.changes)
	c.ends, c.apart = slices.Clip(s.ends), s.apart.clone()
	return &c
}

// Tip returns the last block applied. Before the first, its hash is the chain id.
func (s *State) Tip() Checkpoint { return s.tip }

// Current returns the verifier for the height being decided.
func (s *State) Current() *Verifier { return s.current }

// Next returns the verifier for the height after it. That never depends on what
// is decided, so votes can be checked a height early.
func (s *State) Next() *Verifier { return s.next }

// Sequence returns the number of an origin's last committed batch.
func (s *State) Sequence(origin PublicKey) uint64 { return s.sequences[origin] }

// Header returns the next header for a body, without a proposer. With the zero
// body it is the header that stands for ⊥.
func (s *State) Header(body Body) Header {
	return Header{
		ChainID: s.current.chainID, Epoch: s.current.set.Epoch, Height: s.tip.Height + 1, Parent: s.tip.Hash,
		Proposer: NoProposer, BodyRoot: body.Root(), NextSet: s.next.setHash,
	}
}

// CheckHeader reports whether h may be the next header, as far as it alone shows.
// The digest is the application's to check.
func (s *State) CheckHeader(h *Header) error {
	switch {
	case h.ChainID != s.current.chainID, h.Height != s.tip.Height+1, h.Parent != s.tip.Hash:
		return fmt.Errorf("header %d does not follow block %v", h.Height, s.tip)
	case h.Epoch != s.current.set.Epoch, h.NextSet != s.next.setHash:
		return fmt.Errorf("header %d names other member sets than the chain has", h.Height)
	}
	return nil
}

// CheckBody reports whether a body is within the limits, as far as it alone shows.
func (l Limits) CheckBody(body Body) error {
	if len(body.Batches) > l.BlockBatches {
		return fmt.Errorf("the block has %d batches, and the limit is %d", len(body.Batches), l.BlockBatches)
	}
	if len(body.Payload) > l.PayloadBytes {
		return fmt.Errorf("the payload has %d bytes, and the limit is %d", len(body.Payload), l.PayloadBytes)
	}
	return nil
}

// CheckBatches reports whether the next block may start with these batches, whose
// signatures the caller has checked.
func (s *State) CheckBatches(batches []*Batch) error {
	size, taken := 0, map[PublicKey]uint64{}
	for _, b := range batches {
		if _, ok := s.current.index[b.origin]; !ok {
			return fmt.Errorf("batch %v: %w", b.id, ErrUnknownOrigin)
		}
		taken[b.origin]++
		if want := s.sequences[b.origin] + taken[b.origin]; b.sequence != want {
			return fmt.Errorf("batch %v has the number %d, but %d is next", b.id, b.sequence, want)
		}
		if size += b.Size(); size > s.current.rules.Limits.BlockBytes {
			return fmt.Errorf("the block has more than the limit of %d bytes", s.current.rules.Limits.BlockBytes)
		}
	}
	return nil
}

// Apply moves the state past a block whose certificate and body the caller has
// checked. It sets the block's NewSet and ChainTime. After an error the state is unchanged.
// That is an [*UnknownRulesError] for the last block before rules that this release cannot follow.
func (s *State) Apply(b *Block) error {
	if err := errors.Join(s.CheckHeader(&b.Header), s.CheckBatches(b.Batches)); err != nil {
		return err
	}
	if err := s.next.rules.Known(); err != nil {
		return err
	}
	following, err := s.changeMembers(b)
	if err != nil {
		return err
	}
	for _, batch := range b.Batches {
		s.sequences[batch.origin] = batch.sequence
	}
	s.time = s.timeOf(&b.Header)
	b.NewSet, b.ChainTime = nil, s.time
	if s.next != s.current {
		b.NewSet = s.next.set
		s.endEpoch(b.Height)
	}
	s.tip, s.current, s.next = Checkpoint{b.Height, b.Hash()}, s.next, following
	return nil
}
