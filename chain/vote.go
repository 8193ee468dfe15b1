package chain

import "fmt"

// Slot names one committee: a step in a round of a height.
type Slot struct {
	Height uint64 `json:"height"`
	Round  uint32 `json:"round"`
	Step   Step   `json:"step"`
}

// String describes the slot for people.
func (s Slot) String() string {
	if s.Step.HasRounds() {
		return fmt.Sprintf("%v of height %d, round %d", s.Step, s.Height, s.Round)
	}
	return fmt.Sprintf("%v of height %d", s.Step, s.Height)
}

func (w writer) slot(s Slot) writer { return w.u64(s.Height).u32(s.Round).u8(uint8(s.Step)) }
func (r *reader) slot() Slot        { return Slot{r.u64(), r.u32(), Step(r.u8())} }

// Vote is the one message of every protocol: a member's value in a slot. It is
// unchecked; only a [Verified] vote can be counted.
type Vote struct {
	Slot
	Epoch     uint64    // of the member set that Signer indexes
	Signer    int       // an index into that set
	Value     Hash      // a header's hash, a [Bit], a coin value or share; zero for "none"
	Signature Signature // over the chain id, epoch, slot and value
	Proof     Proof     // of the seat, or of the share; a FIRST has it in its header

	Header *Header // in a FIRST, the header whose hash is Value
	Names  *Vote   // in a SECOND or INIT, the FIRST for Value; in a coin's SECOND, the coin's FIRST
}

// Verified is a vote that a [Verifier] checked or a [Voter] signed. It may be
// shared, and must not be changed.
type Verified struct {
	checked
	ticket Hash
	named  *Verified
}

// checked keeps other packages from wrapping an unchecked Vote by mistake.
type checked = Vote

// Vote returns the plain vote.
func (v *Verified) Vote() Vote { return v.checked }

// Named returns the FIRST (of the height or of the coin) that the vote carries,
// or nil.
func (v *Verified) Named() *Verified { return v.named }

// Ticket returns the rank of the proposal that a FIRST, SECOND or INIT names.
// The lowest wins.
func (v *Verified) Ticket() Hash { return v.ticket }

func voteMessage(chainID Hash, epoch uint64, slot Slot, value Hash) []byte {
	return tagged("vote").hash(chainID).u64(epoch).slot(slot).hash(value)
}

// Encode returns the vote's binary form.
func (v *Vote) Encode() []byte { return make(writer, 0, 256).vote(v) }

// ParseVote undoes [Vote.Encode].
func ParseVote(data []byte) (Vote, error) {
	return parse("vote", data, func(r *reader) Vote { return r.vote(true) })
}

func (w writer) vote(v *Vote) writer {
	w = w.slot(v.Slot).u64(v.Epoch).num(v.Signer).hash(v.Value).raw(v.Signature[:]).proof(v.Proof)
	if w = w.flag(v.Header != nil); v.Header != nil {
		w = w.header(v.Header)
	}
	if w = w.flag(v.Names != nil); v.Names != nil {
		w = w.vote(v.Names)
	}
	return w
}

func (r *reader) vote(mayName bool) Vote {
	v := Vote{
		Slot:  r.slot(),
		Epoch: r.u64(), Signer: r.num(), Value: r.hash(), Signature: r.signature(), Proof: r.proof(),
	}
	if r.flag() {
		v.Header = new(r.header())
	}
	if r.flag() {
		if r.check(mayName); mayName {
			v.Names = new(r.vote(false))
		}
	}
	return v
}
