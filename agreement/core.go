package agreement

import (
	"math"

	"github.com/coincide-bft/coincide/chain"
)

// core is what all machines share: the votes held, and the node's own voice.
type core struct {
	cfg     Config
	self    int                   // the node's index in the set, or -1
	uses    func(chain.Step) bool // the steps whose votes the machine keeps
	tallies map[place]*tally

	unstored []*chain.Verified // held, and in no Store yet
	signed   bool              // the node has a new vote or choice
	out      Output

	round   uint32 // the highest that the node has entered
	changed bool   // a rule may fire that could not before
	touched uint32 // the lowest round whose rules may

	muted, foreign, finished bool
}

// place is a slot within one height.
type place uint64

func placeOf(round uint32, step chain.Step) place { return place(round)<<8 | place(step) }

const noRound = math.MaxUint32

// newCore takes up the stored votes. The node's own mark their rules as fired, which
// is all that a restart needs. Every other rule is tried again on at least the votes
// that it once fired on, so it fires again. It may then give another result, but one
// that it could have given the first time, and that no vote has shown.
func newCore(cfg Config, uses func(chain.Step) bool, stored []*chain.Verified) core {
	c := core{cfg: cfg, self: -1, uses: uses, tallies: map[place]*tally{}, changed: true}
	if cfg.Voter != nil {
		c.self = cfg.Voter.Index()
	}
	for _, v := range stored {
		if step, _ := v.Step.Chosen(); v.Height == cfg.Height && uses(step) {
			c.takeUp(c.tally(v.Round, step), v)
		}
	}
	c.unstored = nil
	return c
}

// takeUp keeps a stored vote. In a bound step it had a place once, though the reason
// may not be known again yet.
func (c *core) takeUp(t *tally, v *chain.Verified) {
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
	t := c.tallies[placeOf(round, step)]
	if t == nil {
		slot := chain.Slot{Height: c.cfg.Height, Round: round, Step: step}
		t = &tally{slot: slot, committee: &c.cfg.Verifier.Set().Committee, bound: c.cfg.Verifier.Binds(step)}
		c.tallies[placeOf(round, step)] = t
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
	t := c.tallies[placeOf(v.Round, v.Step)]
	return t == nil || t.needs(v.Signer, v.Value) || t.mayBundle(v.Signer, v.Value)
}

// AnySource is the source, in AddFrom, of a vote that no member has sent in a repair, such
// as a gossiped or a stored one.
const AnySource = -1

// Add implements [Machine].
func (c *core) Add(v *chain.Verified) error { return c.AddFrom(AnySource, v) }

// AddFrom is Add for a vote that a member has sent in a repair; source is that member's
// index. Where seats are bound, a quorum is kept whatever else its signers have signed, if
// its votes come one after another. With Add, another member's junk could come between.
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
	t := c.tallies[placeOf(slot.Round, slot.Step)]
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

// speak fires the node's rule for a step, once. If the node has a seat, the vote that
// sign makes is counted and sent. A choice without a seat is stored all the same, or a
// restart would be a second draw.
func (c *core) speak(t *tally, sign func(*chain.Voter) *chain.Verified) {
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
	c.speak(t, func(vt *chain.Voter) *chain.Verified { return t.orChoice(vt, vt.Cast(t.slot, value), value, nil) })
}

// name broadcasts a vote that carries the FIRST which it is for.
func (c *core) name(t *tally, first *chain.Verified) {
	c.speak(t, func(vt *chain.Voter) *chain.Verified {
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
