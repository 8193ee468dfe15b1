package agreement

import (
	"errors"
	"fmt"
	"slices"

	"github.com/coincide-bft/coincide/chain"
)

// roundWindow is how many rounds past its own a machine keeps votes for. Repair
// brings later ones when the machine gets there.
const roundWindow = 8

// The reasons for which a valid vote is not kept. Neither is the sender's fault.
var (
	// ErrStale marks a vote that is known, finds its sender's places in a step taken, or
	// is of no use to the machine, which may have decided.
	ErrStale = errors.New("the vote adds nothing to those held")
	// ErrEarly marks a vote past the window of heights or rounds.
	ErrEarly = errors.New("the vote is too far ahead to keep")
)

// Config says who runs a machine, and for which height.
//
// Give a one-shot run a genesis of its own. It signs in the same slots as a [Height],
// so under a live chain's genesis it would make a correct member an equivocator.
type Config struct {
	Verifier *chain.Verifier // gives the chain id, the protocol and the member set
	Voter    *chain.Voter    // nil for an observer
	Height   uint64
	Empty    chain.Header // the header that stands for ⊥; only a [Height] uses it
	// Overlaps has a [Height] run its first three steps before the block before is known.
	// Empty is then not used: see [Height.Follow] and [Height.Derive]. On a chain whose
	// overlap is above 1, all members must set it or none.
	Overlaps bool
	// StoresChoices promises that the driver writes [Output.Store] even when Send is empty.
	// Where seats are bound, a node that draws none must still store what it chose: see
	// [chain.Voter.Choose]. Without this promise the choice is in Send too, so that it is
	// stored; the other members pass over it. Summary then leaves out the node's own bound votes.
	StoresChoices bool
}

// validate reports whether the protocol is safe on the member set. That is so for
// every set that package chain accepts; the asynchronous machines panic on any other.
func (cfg Config) validate() error {
	switch protocol := cfg.Verifier.Protocol(); {
	case !slices.Contains(chain.BinaryProtocols(), protocol):
		return fmt.Errorf("%.40q is not a binary agreement: use one of %v", protocol, chain.BinaryProtocols())
	case protocol != chain.CKS && cfg.Verifier.Set().Committee.Sampled():
		return fmt.Errorf("%s does not run on sampled committees: use %s", protocol, chain.CKS)
	case protocol == chain.CrainStrong && !cfg.hasCoinKeys():
		return fmt.Errorf("%s is unsafe on a weak coin: deal coin keys, or use %s", protocol, chain.CrainWeak)
	}
	return nil
}

// hasCoinKeys looks at one member, since a set has a key for all or for none.
func (cfg Config) hasCoinKeys() bool { return cfg.Verifier.Set().Members[0].CoinKey != nil }

// Machine is what a height, or one run of a protocol, offers its driver. Only this
// package implements it, and a later release may add methods.
type Machine interface {
	// Needs is the cheap check before any signature. It is false if Add would make
	// no use of the vote.
	Needs(v *chain.Vote) bool
	// Add records a vote, and the FIRST that it carries. It returns nil if that added
	// to what is held, and otherwise [ErrStale] or [ErrEarly].
	Add(v *chain.Verified) error
	// Advance tries the rules until none fires, and is cheap when nothing has changed.
	// The node's own votes count at once, so the driver must show them to nobody,
	// not by Lacking or Votes either, until [Output.Store] is on disk. Where seats are
	// bound that goes for Summary and Progress too: whoever sees a draw that a power cut
	// can still undo may have it made again.
	//
	// When patient, a [Height] may hold back a vote that would probably cost the fast
	// path. That equals a delay in the network, so it changes no proof.
	Advance(patient bool) Output
	// Mute stops or resumes signing. A muted machine still keeps votes, and notices
	// a certificate.
	Mute(muted bool)
	// Summary says whose votes are held.
	Summary() Summary
	// Lacking returns the held votes that the owner of theirs lacks, earliest steps
	// first, but those that do not count yet last. The summary need not be honest.
	Lacking(theirs Summary) []*chain.Verified
	// Votes returns all that are held, the node's own too, earliest steps first.
	Votes() []*chain.Verified
	// Progress describes each step that has votes or is awaited, in order.
	Progress() []Progress
}

// Output is what a driver must do after Advance.
type Output struct {
	// Store must be on disk before any of Send is shown. When the node has a new vote or
	// choice, it is that and every held vote that no earlier Store listed; otherwise it is empty.
	Store []*chain.Verified
	// Send is the node's own votes, for every member.
	Send []*chain.Verified
	// Evidence has each equivocation once.
	Evidence []chain.Evidence
	// Foreign is set once, when the machine has met a vote under its own key of which
	// it had no record. It signs nothing from then on.
	Foreign bool
	// Stepped says that one of the node's own rules fired, whether or not it has a seat
	// in that step. Nothing else is a sign of progress: any member can send votes.
	Stepped bool
	// Holding asks for Advance(false) a little later.
	Holding bool
	// Decision is set once.
	Decision *Decision
}

// Decision is a machine's result. For a [Height], Value is a header's hash, which may
// be that of [Config.Empty]. A coin and dp have no certificate.
type Decision struct {
	Value       chain.Hash
	Certificate chain.Certificate
}
