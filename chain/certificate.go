package chain

import (
	"errors"
	"fmt"
)

// Certificate makes a header final: W members of one committee voted for its hash.
type Certificate struct {
	Step  Step          `json:"step"` // Converge on the fast path, Decide on the slow one
	Votes []Endorsement `json:"votes"`
	// Equivocators signed two values in the step, and so count towards any. There are none
	// where seats are bound.
	Equivocators []Equivocator `json:"equivocators,omitempty"`
}

// Endorsement is a vote in a certificate, less what the header already says.
type Endorsement struct {
	Signer    int       `json:"signer"`
	Proof     Proof     `json:"proof,omitempty"`
	Signature Signature `json:"signature"`
}

// Equivocator is a member's two different votes in one slot.
type Equivocator struct {
	Signer     int          `json:"signer"`
	Proof      Proof        `json:"proof,omitempty"`
	Values     [2]Hash      `json:"values"`
	Signatures [2]Signature `json:"signatures"`
}

// Endorse returns the vote as a certificate holds it.
func (v *Verified) Endorse() Endorsement { return Endorsement{v.Signer, v.Proof, v.Signature} }

// Evidence proves that a member signed two values in one slot.
type Evidence struct {
	Epoch uint64 `json:"epoch"`
	Slot
	Equivocator
}

// NewEvidence pairs two votes of one signer in one slot.
func NewEvidence(a, b *Verified) Evidence {
	return Evidence{a.Epoch, a.Slot, Equivocator{
		a.Signer, a.Proof, [2]Hash{a.Value, b.Value}, [2]Signature{a.Signature, b.Signature},
	}}
}

// Evidence checks that the member whom e names did sign both of its values.
func (vf *Verifier) Evidence(e Evidence) error {
	member, err := vf.member(e.Epoch, e.Signer)
	if err != nil {
		return err
	}
	claims, err := vf.equivocation(member, e.Slot, e.Equivocator)
	if err != nil {
		return err
	}
	if !vf.crypto.Signatures(claims) {
		return fmt.Errorf("%s did not sign both values in %v", member.Name, e.Slot)
	}
	return nil
}

func (vf *Verifier) equivocation(m *Member, slot Slot, e Equivocator) ([]Claim, error) {
	if e.Values[0] == e.Values[1] {
		return nil, fmt.Errorf("%s is said to equivocate, but both votes have one value", m.Name)
	}
	return []Claim{vf.claim(m, slot, e.Values[0], e.Signatures[0]), vf.claim(m, slot, e.Values[1], e.Signatures[1])}, nil
}

// Certificate checks that c makes h final under the verifier's member set.
func (vf *Verifier) Certificate(h *Header, c *Certificate) error {
	if err := vf.certificate(h, c); err != nil {
		return fmt.Errorf("certificate of block %d: %w", h.Height, err)
	}
	return nil
}

func (vf *Verifier) certificate(h *Header, c *Certificate) error {
	switch count, w := len(c.Votes)+len(c.Equivocators), vf.set.Committee.W; {
	case h.ChainID != vf.chainID:
		return fmt.Errorf("the block is of chain %v, not %v", h.ChainID, vf.chainID)
	case c.Step != Converge && c.Step != Decide:
		return fmt.Errorf("%v votes certify nothing", c.Step)
	case len(c.Equivocators) > 0 && vf.Binds(c.Step):
		return errors.New("it counts equivocators, but a seat holds for one value only")
	case count < w:
		return fmt.Errorf("it has %d votes and needs %d", count, w)
	case len(c.Votes) == 0:
		return errors.New("no vote is for the header itself")
	}
	slot, hash := Slot{Height: h.Height, Step: c.Step}, h.Hash()
	seen := map[int]bool{}
	seat := func(signer int, proof Proof) (*Member, error) {
		member, err := vf.member(h.Epoch, signer)
		if err != nil {
			return nil, err
		}
		if seen[signer] {
			return nil, fmt.Errorf("it names %s twice", member.Name)
		}
		seen[signer] = true
		_, err = vf.seat(member, slot, hash, proof)
		return member, err
	}
	claims := make([]Claim, 0, vf.set.Committee.W)
	for _, v := range c.Votes {
		member, err := seat(v.Signer, v.Proof)
		if err != nil {
			return err
		}
		claims = append(claims, vf.claim(member, slot, hash, v.Signature))
	}
	for _, e := range c.Equivocators {
		member, err := seat(e.Signer, e.Proof)
		if err != nil {
			return err
		}
		both, err := vf.equivocation(member, slot, e)
		if err != nil {
			return err
		}
		claims = append(claims, both...)
	}
	if !vf.crypto.Signatures(claims) {
		return errors.New("a signature is not for this header")
	}
	return nil
}

// Encode returns the evidence's binary form.
func (e Evidence) Encode() []byte {
	return writer(nil).u64(e.Epoch).slot(e.Slot).equivocator(e.Equivocator)
}

// ParseEvidence undoes [Evidence.Encode].
func ParseEvidence(data []byte) (Evidence, error) {
	return parse("evidence", data, func(r *reader) Evidence { return Evidence{r.u64(), r.slot(), r.equivocator()} })
}

func (w writer) certificate(c *Certificate) writer {
	w = w.u8(uint8(c.Step)).num(len(c.Votes))
	for _, v := range c.Votes {
		w = w.num(v.Signer).proof(v.Proof).raw(v.Signature[:])
	}
	w = w.num(len(c.Equivocators))
	for _, e := range c.Equivocators {
		w = w.equivocator(e)
	}
	return w
}

func (w writer) equivocator(e Equivocator) writer {
	return w.num(e.Signer).proof(e.Proof).hash(e.Values[0]).hash(e.Values[1]).raw(e.Signatures[0][:]).raw(e.Signatures[1][:])
}

func (r *reader) certificate() Certificate {
	return Certificate{
		Step:         Step(r.u8()),
		Votes:        list(r, 69, func(r *reader) Endorsement { return Endorsement{r.num(), r.proof(), r.signature()} }),
		Equivocators: list(r, 197, (*reader).equivocator),
	}
}

func (r *reader) equivocator() Equivocator {
	return Equivocator{r.num(), r.proof(), [2]Hash{r.hash(), r.hash()}, [2]Signature{r.signature(), r.signature()}}
}
