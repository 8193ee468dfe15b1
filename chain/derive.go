package chain

// committable returns those of batches that the next block can hold: in their order, each
// whose number is its origin's next.
func (s *State) committable(batches []*Batch) (taken []*Batch) {
	ahead := map[PublicKey]uint64{}
	for _, b := range batches {
		if b.sequence == s.sequences[b.origin]+ahead[b.origin]+1 {
			ahead[b.origin]++
			taken = append(taken, b)
		}
	}
	return taken
}

// Derive returns the next block, without a certificate, that a proposal for its height
// stands for. Where heights overlap, the proposer could not know the block before. So
// the block has the real parent and next set, and only the batches whose number is their
// origin's next. A proposal that was made on the real tip derives to itself. The block has
// its final time.
func (s *State) Derive(proposal *Header, payload []byte, batches []*Batch) *Block {
	b := &Block{Header: *proposal, Payload: payload, Batches: s.committable(batches), ChainTime: s.timeOf(proposal)}
	if b.Parent, b.NextSet = s.tip.Hash, s.next.setHash; len(b.Batches) < len(batches) {
		b.BodyRoot = b.Body().Root()
	}
	return b
}
