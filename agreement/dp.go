package agreement

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"

	"github.com/coincide-bft/coincide/chain"
)

// DPOptions are the choices in a run of dp. All members must make the same ones, but
// for Random.
type DPOptions struct {
	// Random gives the node's coin flips. Nobody else may be able to predict it.
	Random rand.Source
	// Alpha is the paper's α, which scales the number of committees. 0 means 1.
	Alpha int
	// Bounded ends the run after one phase for each committee, when nodes may still
	// disagree. By default it is Las Vegas, and goes round the committees again.
	Bounded bool
}

// DPCommittees returns the paper's c = min{α⌈t²/n⌉ log n, 3αt/log n}, for t faulty
// members of n. It is computed in integers, rounded up and kept within 1 to n.
func DPCommittees(n, t, alpha int) int {
	alpha = min(cmp.Or(alpha, 1), n)
	log := 1
	for 1<<log < n {
		log++
	}
	up := func(a, b int) int { return (a + b - 1) / b }
	return max(1, min(alpha*up(t*t, n)*log, up(3*alpha*t, log), n))
}

// DP is a [Machine] for DP Alg. 3. It is synchronous: the driver calls Advance and
// sends its votes, gives every correct member's votes time to arrive, calls EndRound,
// and repeats until there is a decision. Too short a round can break agreement. A run
// cannot be resumed, so [Output.Store] may be ignored.
type DP struct {
	core
	options    DPOptions
	committees int
	flippers   int // in a lone coin, the number of members who flip

	ended    int // rounds; each phase has two
	val      chain.Bit
	decided  bool
	finishAt int // the round in which a finishing node sends for the last time, or 0
	done     bool
}

func dpUses(step chain.Step) bool { return step >= chain.DPValue && step <= chain.DPFlip }

// NewDP runs DP Alg. 3 on an input of 0 or 1. Of the verifier it uses only the
// members, who must not be sampled. The decision is a [chain.Bit]'s value.
func NewDP(cfg Config, input chain.Bit, options DPOptions) (*DP, error) {
	committee := cfg.Verifier.Set().Committee
	switch {
	case committee.Sampled():
		return nil, fmt.Errorf("dp needs every member to speak, but lambda is %d of %d: use a genesis of %s", committee.Lambda, committee.N, chain.MMR)
	case input > chain.One:
		return nil, fmt.Errorf("the input of dp must be 0 or 1, not %v", input)
	case options.Alpha < 0:
		return nil, fmt.Errorf("dp's alpha must be 1 or more, not %d", options.Alpha)
	case options.Random == nil:
		return nil, errors.New("dp needs a source of randomness: set DPOptions.Random")
	}
	return &DP{
		core: newCore(cfg, dpUses, nil), options: options, val: input,
		committees: DPCommittees(committee.N, committee.F, options.Alpha),
	}, nil
}

// NewDPCoin tosses one coin, in one round. It is DP Alg. 2, flipped by the first
// members of the set, and Alg. 1 when flippers is all of them.
func NewDPCoin(cfg Config, flippers int, random rand.Source) (*DP, error) {
	if n := cfg.Verifier.Set().Committee.N; flippers < 1 || flippers > n {
		return nil, fmt.Errorf("a coin among %d members needs 1 to %d of them to flip, not %d", n, n, flippers)
	}
	d, err := NewDP(cfg, chain.Zero, DPOptions{Random: random})
	if err != nil {
		return nil, err
	}
	d.flippers = flippers
	return d, nil
}

// designated reports whether a member flips the coin of a phase, counted from 0.
func (d *DP) designated(phase uint32, member int) bool {
	if d.flippers > 0 {
		return member < d.flippers
	}
	return member*d.committees/len(d.cfg.Verifier.Set().Members) == int(phase%uint32(d.committees))
}

// Rounds returns how many rounds have ended. A phase has two.
func (d *DP) Rounds() int { return d.ended }

// counts reports whether a vote is in time, and not the flip of an outsider.
func (d *DP) counts(slot chain.Slot, signer int) bool {
	if slot.Round < d.round || slot.Round == d.round && slot.Step == chain.DPValue && d.inSecondRound() {
		return false
	}
	return slot.Step != chain.DPFlip || d.designated(slot.Round, signer)
}

func (d *DP) inSecondRound() bool { return d.ended%2 == 1 }

// Needs implements [Machine].
func (d *DP) Needs(v *chain.Vote) bool { return d.counts(v.Slot, v.Signer) && d.core.Needs(v) }

// Add implements [Machine]. A vote whose round has ended is stale.
func (d *DP) Add(v *chain.Verified) error {
	if !d.counts(v.Slot, v.Signer) {
		return ErrStale
	}
	return d.core.Add(v)
}

// Advance implements [Machine]. The first call in a round returns the node's votes for
// that round. The last of them may come with the decision, and must still be sent.
func (d *DP) Advance(bool) Output { return d.advance(d.try) }

func (d *DP) try() {
	if !d.done && !d.silent() {
		d.send()
	}
	if d.done || d.finishAt > 0 && d.ended >= d.finishAt { // 32
		d.finished, d.out.Decision = true, &Decision{Value: d.val.Value()}
	}
}

func (d *DP) send() {
	switch {
	case d.flippers > 0:
		d.flip()
	case !d.inSecondRound(): // 8
		d.broadcast(d.tally(d.round, chain.DPValue), d.val.Value())
	default: // 19. Nobody reads the val of a node that has not decided.
		val := chain.Bottom
		if d.decided {
			val = d.val
		}
		d.broadcast(d.tally(d.round, chain.DPDecided), val.Value())
		if d.servesCoin() {
			d.flip()
		}
	}
}

// servesCoin is always true. Line 29 has only the nodes that need the coin flip it, so
// an adversary can keep a committee's correct members out of it, phase after phase.
func (d *DP) servesCoin() bool {
	return true
}

// finisherRounds is how many rounds of the next phase a finishing node sends. Lines
// 9-10 stop it after one, which can leave another node short of both thresholds, to
// flip the coin and disagree.
func finisherRounds() int {
	return 2
}

// Alg. 2, 2-4: a designated node broadcasts ±1, here 1 or 0.
func (d *DP) flip() {
	if t := d.tally(d.round, chain.DPFlip); !t.fired && d.designated(d.round, d.self) {
		d.broadcast(t, chain.Bit(d.options.Random.Uint64()>>63).Value())
	}
}

// Alg. 2, 5-6: 1 if the sum is at least 0. An equivocator's flips cancel.
func (d *DP) coin() chain.Bit {
	flips := d.tally(d.round, chain.DPFlip)
	return bitFor(flips.count(chain.One.Value()) >= flips.count(chain.Zero.Value()))
}

// EndRound closes the current round on the votes that have arrived.
func (d *DP) EndRound() {
	switch {
	case d.finished || d.done:
		return
	case d.flippers > 0:
		d.val, d.done = d.coin(), true
	case d.finishAt > 0:
	case d.inSecondRound():
		d.endSecondRound()
	default:
		d.endFirstRound()
	}
	d.ended++
	d.round, d.changed = uint32(d.ended/2), true
	d.done = d.done || d.options.Bounded && d.ended == 2*d.committees // 6
}

// 12-16: decided is whether n−t values are the same.
func (d *DP) endFirstRound() {
	v := d.tally(d.round, chain.DPValue).winner()
	if d.decided = v != nil; d.decided {
		d.val, _ = chain.BitOf(v.Value)
	}
}

func (d *DP) endSecondRound() {
	t := d.tally(d.round, chain.DPDecided)
	for b := chain.Zero; b <= chain.One; b++ {
		if t.reached(b.Value()) { // 21-24: n−t have decided b
			d.finishAt = d.ended + finisherRounds()
		}
		if t.vouched(b.Value()) { // 25-27: t+1 have
			d.val, d.decided = b, true
			return
		}
	}
	d.val, d.decided = d.coin(), false // 29-31
}
