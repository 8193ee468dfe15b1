package chain

import (
	"errors"
	"fmt"
	"sync"

	"github.com/coincide-bft/coincide/sortition/threshold"
	"github.com/coincide-bft/coincide/sortition/vrf"
)

// Verifier checks what the members of one set sign. It is safe for concurrent use.
type Verifier struct {
	genesis *Genesis
	chainID Hash
	set     *Set
	setHash Hash
	rules   Rules
	index   map[PublicKey]int
	crypto  Crypto

	// Most SECONDs and INITs carry the same FIRST, which is checked once.
	mu            sync.Mutex
	firsts, older map[firstKey]*Verified
}

type firstKey struct {
	slot      Slot
	signer    int
	value     Hash
	signature Signature
}

// NewVerifier returns the verifier for a member set of g's chain. Neither g nor
// set may change afterwards.
func NewVerifier(g *Genesis, set *Set) *Verifier { return newVerifier(g, g.ID(), set) }

// forSet returns the verifier for another set of the same chain, without hashing the genesis again.
func (vf *Verifier) forSet(set *Set) *Verifier { return newVerifier(vf.genesis, vf.chainID, set) }

func newVerifier(g *Genesis, chainID Hash, set *Set) *Verifier {
	vf := &Verifier{
		genesis: g, chainID: chainID, set: set, setHash: set.Hash(), rules: g.RulesOf(set), crypto: g.newCrypto(),
		index: make(map[PublicKey]int, len(set.Members)), firsts: map[firstKey]*Verified{},
	}
	for i, m := range set.Members {
		vf.index[m.SigningKey] = i
	}
	return vf
}

// ChainID returns the id of the verifier's chain.
func (vf *Verifier) ChainID() Hash { return vf.chainID }

// Protocol returns the chain's binary agreement.
func (vf *Verifier) Protocol() Protocol { return vf.genesis.Protocol }

// Set returns the member set.
func (vf *Verifier) Set() *Set { return vf.set }

// Index returns the place in the set of the member with a signing key.
func (vf *Verifier) Index(signingKey PublicKey) (int, bool) {
	i, ok := vf.index[signingKey]
	return i, ok
}

// Vote checks a vote's form, signature and seat, and those of the vote that it names.
func (vf *Verifier) Vote(v Vote) (*Verified, error) {
	verified, err := vf.vote(v)
	if err != nil {
		return nil, fmt.Errorf("invalid vote in %v: %w", v.Slot, err)
	}
	return verified, nil
}

func (vf *Verifier) vote(v Vote) (*Verified, error) {
	member, err := vf.member(v.Epoch, v.Signer)
	if err != nil {
		return nil, err
	}
	if err := errors.Join(v.Step.admits(vf.Protocol(), v.Round, v.Value), vf.attachments(&v)); err != nil {
		return nil, err
	}
	if step, choice := v.Step.Chosen(); choice && !vf.Binds(step) {
		return nil, fmt.Errorf("%v is not bound, so it has no choices", step)
	}
	if known := vf.knownFirst(&v); known != nil {
		return known, nil
	}
	if !vf.crypto.Signatures([]Claim{vf.claim(member, v.Slot, v.Value, v.Signature)}) {
		return nil, fmt.Errorf("the signature is not %s's for this chain", member.Name)
	}
	verified := &Verified{checked: v}
	if verified.ticket, err = vf.proof(member, &v); err != nil {
		return nil, err
	}
	if v.Names != nil {
		named, err := vf.vote(*v.Names)
		if err != nil {
			return nil, fmt.Errorf("the vote that it names: %w", err)
		}
		verified.name(named)
	}
	vf.rememberFirst(verified)
	return verified, nil
}

func (v *Verified) name(first *Verified) {
	v.named, v.Names, v.ticket = first, &first.checked, first.ticket
}

func (vf *Verifier) member(epoch uint64, signer int) (*Member, error) {
	if epoch != vf.set.Epoch {
		return nil, fmt.Errorf("it is of epoch %d, not %d", epoch, vf.set.Epoch)
	}
	if signer < 0 || signer >= len(vf.set.Members) {
		return nil, fmt.Errorf("there is no member %d among %d", signer, len(vf.set.Members))
	}
	return &vf.set.Members[signer], nil
}

// attachments checks that the vote carries just what its step needs, and that this
// fits the signed value.
func (vf *Verifier) attachments(v *Vote) error {
	names, h := stepRules[v.Step].names, v.Header
	switch {
	case (h != nil) != (v.Step == First), (v.Names != nil) != (names != 0):
		return errors.New("it carries the wrong attachments")
	case names != 0 && (v.Names.Slot != Slot{v.Height, v.Round, names} || v.Names.Value != v.Value):
		return errors.New("it carries another vote than it names")
	case h == nil:
		return nil
	case h.ChainID != vf.chainID, h.Epoch != v.Epoch, h.Height != v.Height, h.Proposer != v.Signer,
		len(v.Proof) != 0, h.Hash() != v.Value:
		return errors.New("it carries another header than it names")
	}
	return nil
}

// proof checks the vote's seat or share, and returns a FIRST's ticket.
func (vf *Verifier) proof(m *Member, v *Vote) (ticket Hash, err error) {
	switch v.Step {
	case First:
		output, err := vf.seat(m, v.Slot, v.Value, v.Header.Proof)
		return ticketOf(output), err
	case CoinFirst:
		output, err := vf.seat(m, v.Slot, v.Value, v.Proof)
		if err == nil && coinOf(output) != v.Value {
			err = errors.New("the coin value is not the VRF's")
		}
		return Hash{}, err
	case CoinShare:
		if m.CoinKey == nil || len(v.Proof) != len(threshold.Proof{}) {
			return Hash{}, errors.New("the share has no key or no proof")
		}
		return Hash{}, m.CoinKey.Verify(vf.alpha(v.Slot), threshold.Share(v.Value), threshold.Proof(v.Proof))
	default:
		_, err := vf.seat(m, v.Slot, v.Value, v.Proof)
		return Hash{}, err
	}
}

// needsProof reports whether a vote in the step has a VRF proof. Without sampling
// only tickets and coin values do. A choice claims no seat.
func (vf *Verifier) needsProof(step Step) bool {
	_, choice := step.Chosen()
	return vf.set.Committee.Sampled() && !choice || step == First || step == CoinFirst
}

func (vf *Verifier) seat(m *Member, slot Slot, value Hash, proof Proof) (vrf.Output, error) {
	if !vf.needsProof(slot.Step) {
		if len(proof) != 0 {
			return vrf.Output{}, fmt.Errorf("%s's vote has a needless proof", m.Name)
		}
		return vrf.Output{}, nil
	}
	if len(proof) != len(vrf.Proof{}) {
		return vrf.Output{}, fmt.Errorf("%s's VRF proof is missing", m.Name)
	}
	output, ok := vf.crypto.Output(m.VRFKey, vf.alphaFor(slot, value), vrf.Proof(proof))
	if !ok {
		return output, fmt.Errorf("%s's VRF proof is wrong", m.Name)
	}
	if !vf.set.Committee.Seats(output) {
		return output, fmt.Errorf("%s has no seat on the committee", m.Name)
	}
	return output, nil
}

// alpha is the VRF input for a slot that is not bound. It holds nothing that a sender can choose.
func (vf *Verifier) alpha(slot Slot) []byte {
	return tagged("seat").hash(vf.chainID).hash(vf.set.Seed).slot(slot)
}

// ClaimedTicket returns the ticket that a FIRST has if it is valid. It checks nothing.
func (v *Vote) ClaimedTicket() (Hash, bool) {
	if v.Header == nil || len(v.Header.Proof) != len(vrf.Proof{}) {
		return Hash{}, false
	}
	output, ok := vrf.Proof(v.Header.Proof).Claimed()
	return ticketOf(output), ok
}

func ticketOf(output vrf.Output) Hash { return tagged("ticket").raw(output[:]).sum() }
func coinOf(output vrf.Output) Hash   { return tagged("coin").raw(output[:]).sum() }

func (vf *Verifier) claim(m *Member, slot Slot, value Hash, signature Signature) Claim {
	return Claim{m.SigningKey, voteMessage(vf.chainID, vf.set.Epoch, slot, value), signature}
}

// knownFirst returns the checked twin of a FIRST whose header has been hashed.
func (vf *Verifier) knownFirst(v *Vote) *Verified {
	if v.Step != First && v.Step != CoinFirst {
		return nil
	}
	key := firstKey{v.Slot, v.Signer, v.Value, v.Signature}
	vf.mu.Lock()
	defer vf.mu.Unlock()
	known := vf.firsts[key]
	if known == nil {
		known = vf.older[key]
	}
	if known == nil || string(known.Proof) != string(v.Proof) {
		return nil
	}
	return known
}

// rememberFirst keeps two generations, each of a few committees.
func (vf *Verifier) rememberFirst(v *Verified) {
	if v.Step != First && v.Step != CoinFirst {
		return
	}
	vf.mu.Lock()
	defer vf.mu.Unlock()
	if len(vf.firsts) >= 4*vf.set.Committee.Lambda {
		vf.firsts, vf.older = map[firstKey]*Verified{}, vf.firsts
	}
	vf.firsts[firstKey{v.Slot, v.Signer, v.Value, v.Signature}] = v
}

// ErrUnknownOrigin marks a batch whose origin is not in the member set.
var ErrUnknownOrigin = errors.New("its origin is not a member")

// ErrPastLimits marks a batch that is too large for the epoch's rules, as one of a later
// epoch may be.
var ErrPastLimits = errors.New("it is too large")

// Batch checks a batch's limits, and that a member of the set signed it.
func (vf *Verifier) Batch(b *Batch) error {
	if err := vf.batch(b); err != nil {
		return fmt.Errorf("invalid batch %d of %.12s: %w", b.sequence, b.origin, err)
	}
	return nil
}

func (vf *Verifier) batch(b *Batch) error {
	limits := &vf.rules.Limits
	if b.Size() > limits.BatchBytes {
		return fmt.Errorf("%w: it has %d bytes, and the limit is %d", ErrPastLimits, b.Size(), limits.BatchBytes)
	}
	for _, tx := range b.txs {
		switch {
		case len(tx) == 0:
			return fmt.Errorf("a transaction has 0 bytes, not 1 to %d", limits.TxBytes)
		case len(tx) > limits.TxBytes:
			return fmt.Errorf("%w: a transaction has %d bytes, not 1 to %d", ErrPastLimits, len(tx), limits.TxBytes)
		}
	}
	if _, ok := vf.index[b.origin]; !ok {
		return ErrUnknownOrigin
	}
	if !vf.crypto.Signatures([]Claim{{b.origin, batchMessage(vf.chainID, b.id), b.signature}}) {
		return errors.New("the signature is wrong")
	}
	return nil
}
