package agreement

import (
	"math"

	"github.com/coincide-bft/coincide/chain"
)

// core is what all machines share: the votes held, and the signing of the node's own.
type core struct {
	cfg     Config
	self    int                   // the node's index in the set, or -1
	uses    func(chain.Step) bool // the steps whose votes the machine keeps
	tallies map[tallyKey]*tally

	unstored []*chain.Verified // held, and in no Store yet
	signed   bool              // the node has a new vote or choice
	out      Output

	round   uint32 // the highest that the node has entered
	changed bool   // a rule may fire that could not before
	touched uint32 // the lowest round that has such a rule

	muted, foreign, finished bool
}

// A tallyKey is a round and a step, which name a slot within one height.
type tallyKey uint64

func keyOf(round uint32, step chain.Step) tallyKey { return tallyKey(round)<<8 | tallyKey(step) }

const noRound = math.MaxUint32

// newCore restores the stored votes. Each of the node's own marks its rule as fired, which
// is all that a restart needs. Every other rule is tried again on at least the votes
// that it once fired on, so it fires again. Its result may differ, which is safe: the rule
// could have given that result the first time, and no vote has revealed the earlier one.
func newCore(cfg Config, uses func(chain.Step) bool, stored []*chain.Verified) core {
	c := core{cfg: cfg, self: -1, uses: uses, tallies: map[tallyKey]*tally{}, changed: true}
	if cfg.Voter != nil {
		c.self = cfg.Voter.Index()
	}
	for _, v := range stored {
		if step, _ := v.Step.Chosen(); v.Height == cfg.Height && uses(step) {
			c.restore(c.tally(v.Round, step), v)
		}
	}
	c.unstored = nil
	return c
}

// restore keeps a stored vote or choice. In a bound step it skips the test for a place: the
// vote passed that before the restart, for a reason that the machine may not yet know again.
func (c *core) restore(t *tally, v *chain.Verified) {
	switch own := v.Signer == c.self; {
	case v.Step != t.slot.Step:
		if own {
			t.choice, t.fired = v, true
		}
	case t.needs(v.Signer, v.Value), t.bound && !t.holds(v.Signer, v.Value):
		if c.record(t, v); own {
			t.fired, c.out.Send = true, append(c.out.Send, v)
		}
	}
}

func (c *core) tally(round uint32, step chain.Step) *tally {
	t := c.tallies[keyOf(round, step)]
	if t == nil {
		slot := chain.Slot{Height: c.cfg.Height, Round: round, Step: step}
		t = &tally{slot: slot, committee: &c.cfg.Verifier.Set().Committee, bound: c.cfg.Verifier.Binds(step)}
		c.tallies[keyOf(round, step)] = t
	}
	return t
}

// admit says why no vote in a slot is kept, or returns nil.
func (c *core) admit(slot chain.Slot) error {
	switch {
	case slot.Height > c.cfg.Height:
		return ErrEarly
	case slot.Height < c.cfg.Height, c.finished, !c.uses(slot.Step):
		return ErrStale
	case slot.Round > c.round+roundWindow:
		return ErrEarly
	}
	return nil
}

// Needs implements [Machine].
func (c *core) Needs(v *chain.Vote) bool {
	if c.admit(v.Slot) != nil {
		return c.isForeign(v.Slot, v.Signer, v.Value)
	}
	t := c.tallies[keyOf(v.Round, v.Step)]
	return t == nil || t.needs(v.Signer, v.Value) || t.mayBundle(v.Signer, v.Value)
}

// AnySource is the source, in AddFrom, of a vote that no member has sent in a repair, such
// as a gossiped or a stored one.
const AnySource = -1

// Add implements [Machine].
func (c *core) Add(v *chain.Verified) error { return c.AddFrom(AnySource, v) }

// AddFrom is Add for a vote that a member has sent in a repair; source is that member's
// index. Where seats are bound, a quorum is kept whatever else its signers have signed, if
// one source sends its votes one after another. Add cannot tell sources apart, so another
// member's useless votes could interrupt the quorum.
func (c *core) AddFrom(source int, v *chain.Verified) error {
	c.watchOwnKey(v)
	if err := c.admit(v.Slot); err != nil {
		return err
	}
	t, err := c.tally(v.Round, v.Step), ErrStale
	switch {
	case t.takes(v):
		c.recordWithFirst(t, v)
		err = nil
	case t.mayBundle(v.Signer, v.Value):
		t.setAside(source, v)
	}
	for _, bundled := range t.takeBundle(source) {
		c.recordWithFirst(t, bundled)
		err = nil
	}
	return err
}

// Votes implements [Machine].
func (c *core) Votes() []*chain.Verified {
	var votes []*chain.Verified
	for _, t := range c.ordered() {
		votes = append(votes, t.votes...)
	}
	return votes
}

func (c *core) recordWithFirst(t *tally, v *chain.Verified) {
	if first := v.Named(); first != nil {
		c.watchOwnKey(first)
		c.keep(c.tally(first.Round, first.Step), first)
	}
	c.record(t, v)
}

// keep records a vote if its tally takes it, and reports whether it did.
func (c *core) keep(t *tally, v *chain.Verified) bool {
	taken := t.takes(v)
	if taken {
		c.record(t, v)
	}
	return taken
}

func (c *core) record(t *tally, v *chain.Verified) {
	if earlier := t.add(v); earlier != nil {
		c.out.Evidence = append(c.out.Evidence, chain.NewEvidence(earlier, v))
	}
	c.unstored = append(c.unstored, v)
	c.touch(t)
}

func (c *core) touch(t *tally) {
	c.changed = true
	if t.slot.Step.HasRounds() {
		c.touched = min(c.touched, t.slot.Round)
	}
}

// isForeign reports whether a vote is the first to show that the node's key has
// signed, in this height, something of which the node has no record.
func (c *core) isForeign(slot chain.Slot, signer int, value chain.Hash) bool {
	if signer != c.self || slot.Height != c.cfg.Height || c.foreign || c.finished || !c.uses(slot.Step) {
		return false
	}
	t := c.tallies[keyOf(slot.Round, slot.Step)]
	if t == nil {
		return true
	}
	own, _ := t.of(signer)
	return own == nil || own.Value != value
}

func (c *core) watchOwnKey(v *chain.Verified) {
	if c.isForeign(v.Slot, v.Signer, v.Value) {
		c.foreign, c.out.Foreign = true, true
	}
}

// Mute implements [Machine].
func (c *core) Mute(muted bool) {
	c.changed = c.changed || muted != c.muted
	c.muted = muted
}

func (c *core) silent() bool { return c.muted || c.foreign }

// fire runs the node's rule for a step, once. If the node has a seat, the vote that sign
// makes is counted and sent. Without a seat in a bound step, the value that it chose is
// still stored: otherwise it could draw for another value after a restart.
func (c *core) fire(t *tally, sign func(*chain.Voter) *chain.Verified) {
	if t.fired {
		return
	}
	t.fired, c.out.Stepped = true, true
	c.touch(t)
	if c.cfg.Voter == nil {
		return
	}
	switch v := sign(c.cfg.Voter); {
	case v == nil:
	case v.Step == t.slot.Step:
		c.keep(t, v)
		c.out.Send, c.signed = append(c.out.Send, v), true
	default:
		t.choice, c.unstored, c.signed = v, append(c.unstored, v), true
		if !c.cfg.StoresChoices {
			c.out.Send = append(c.out.Send, v)
		}
	}
}

// broadcast is the papers' "if sampled then broadcast".
func (c *core) broadcast(t *tally, value chain.Hash) {
	c.fire(t, func(vt *chain.Voter) *chain.Verified { return t.orChoice(vt, vt.Cast(t.slot, value), value, nil) })
}

// name broadcasts a vote that carries the FIRST which it is for.
func (c *core) name(t *tally, first *chain.Verified) {
	c.fire(t, func(vt *chain.Voter) *chain.Verified {
		return t.orChoice(vt, vt.Name(t.slot.Step, first), first.Value, first)
	})
}

// orChoice returns the node's vote or, if it has no seat in a bound step, its choice.
func (t *tally) orChoice(vt *chain.Voter, vote *chain.Verified, value chain.Hash, first *chain.Verified) *chain.Verified {
	if vote == nil && t.bound {
		return vt.Choose(t.slot, value, first)
	}
	return vote
}

// finish ends the machine on the certificate that t holds for a value.
func (c *core) finish(t *tally, value chain.Hash) {
	c.finished = true
	c.out.Decision = &Decision{Value: value, Certificate: t.certificate(value)}
}

// advance calls try until it changes nothing.
func (c *core) advance(try func()) Output {
	for c.changed && !c.finished {
		c.changed = false
		try()
	}
	out := c.out
	if c.signed {
		out.Store = c.toStore()
	}
	c.out, c.signed = Output{}, false
	return out
}

// toStore returns what must be on disk before a vote is sent: everything. The vote
// counts elsewhere only with the votes that caused it, and after a power cut this node
// may be the only one to hold them.
func (c *core) toStore() []*chain.Verified {
	store := c.unstored
	c.unstored = nil
	return store
}
