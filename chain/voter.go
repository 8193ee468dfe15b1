package chain

// Voter signs one member's votes. It keeps no record: the agreement machines see
// to it that a slot is spoken in once. Each method returns nil where the member
// has no seat.
type Voter struct {
	vf     *Verifier
	index  int
	signer Signer
}

// Voter returns the voter for signer, or nil if it is not in the set.
func (vf *Verifier) Voter(signer Signer) *Voter {
	index, ok := vf.index[signer.SigningPublic()]
	if !ok {
		return nil
	}
	return &Voter{vf, index, signer}
}

// Index returns the member's place in its set.
func (vt *Voter) Index() int { return vt.index }

// Seated reports whether the member is on a slot's committee. In a step that the verifier
// [Verifier.Binds] it may be for some value, so that is true: see [Voter.SeatedFor].
func (vt *Voter) Seated(slot Slot) bool { return vt.vf.Binds(slot.Step) || vt.SeatedFor(slot, Hash{}) }

// Cast votes for a value in a step that has no attachment.
func (vt *Voter) Cast(slot Slot, value Hash) *Verified {
	if !vt.SeatedFor(slot, value) {
		return nil
	}
	if !vt.vf.needsProof(slot.Step) {
		return vt.sign(slot, value, nil)
	}
	_, proof := vt.signer.Prove(vt.vf.alphaFor(slot, value))
	return vt.sign(slot, value, proof[:])
}

// Propose completes a header with the proposer and its proof, and returns its FIRST.
func (vt *Voter) Propose(header Header) *Verified {
	slot := Slot{Height: header.Height, Step: First}
	if !vt.Seated(slot) {
		return nil
	}
	output, proof := vt.signer.Prove(vt.vf.alpha(slot))
	header.Proposer, header.Proof = vt.index, proof[:]
	v := vt.sign(slot, header.Hash(), nil)
	v.Header, v.ticket = &header, ticketOf(output)
	vt.vf.rememberFirst(v)
	return v
}

// Name votes, in [Second], [Init] or [CoinSecond], for the value of first.
func (vt *Voter) Name(step Step, first *Verified) *Verified {
	v := vt.Cast(Slot{first.Height, first.Round, step}, first.Value)
	if v != nil {
		v.name(first)
	}
	return v
}

// Flip returns the member's [CoinFirst], whose value is its VRF's.
func (vt *Voter) Flip(height uint64, round uint32) *Verified {
	slot := Slot{height, round, CoinFirst}
	if !vt.Seated(slot) {
		return nil
	}
	output, proof := vt.signer.Prove(vt.vf.alpha(slot))
	v := vt.sign(slot, coinOf(output), proof[:])
	vt.vf.rememberFirst(v)
	return v
}

// Share returns the member's [CoinShare], or nil if it was dealt no coin key.
func (vt *Voter) Share(height uint64, round uint32) *Verified {
	slot := Slot{height, round, CoinShare}
	share, proof, ok := vt.signer.CoinShare(vt.vf.alpha(slot))
	if !ok {
		return nil
	}
	return vt.sign(slot, Hash(share), proof[:])
}

func (vt *Voter) sign(slot Slot, value Hash, proof Proof) *Verified {
	epoch := vt.vf.set.Epoch
	signature := vt.signer.Sign(voteMessage(vt.vf.chainID, epoch, slot, value))
	return &Verified{checked: Vote{Slot: slot, Epoch: epoch, Signer: vt.index, Value: value, Signature: signature, Proof: proof}}
}
