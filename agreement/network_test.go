package agreement

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/coincide-bft/coincide/chain"
)

// network runs the correct members of a world, which are the first N−F. It fails the
// test if one sends what it has not stored, contradicts itself or is accused.
type network struct {
	world
	t      *testing.T
	random *rand.Rand
	boot   func(member int, stored []*chain.Verified) Machine
	tend   func(member int, eager bool) // the driver's work before an Advance, if any

	nodes   []*node
	flying  []delivery
	said    map[signerSlot]*chain.Verified
	sent    []*chain.Verified
	forged  map[chain.Slot]bool
	hostile bool // the faulty members speak
	crashes int  // power cuts still to come
}

type node struct {
	Machine
	stored   []*chain.Verified
	decision *Decision
}

type delivery struct {
	to   int
	vote *chain.Verified
}

func newNetwork(t *testing.T, w world) *network {
	return &network{
		world: w, t: t, random: rand.New(rand.NewPCG(w.height, 0)),
		said: map[signerSlot]*chain.Verified{}, forged: map[chain.Slot]bool{},
	}
}

// eachRun calls f for many seeded networks, with faulty members that mostly speak. A
// run's height is its seed.
func eachRun(t *testing.T, s setting, runs int, f func(*network)) {
	t.Run(s.name, func(t *testing.T) {
		w := newWorld(t, s)
		for seed := range runs {
			n := newNetwork(t, w.at(uint64(seed+1)))
			n.hostile = seed%5 != 4
			f(n)
		}
	})
}

// runsOf shares the time out among settings, by what a run costs.
func runsOf(s setting, most int) int {
	runs := max(2, most*16/(s.committee.N*s.committee.N))
	if s.coinKeys {
		return max(3, runs/8)
	}
	return runs
}

func (n *network) fatalf(format string, args ...any) {
	n.t.Helper()
	n.t.Fatalf("height %d: "+format, append([]any{n.height}, args...)...)
}

func (n *network) start(boot func(int, []*chain.Verified) Machine) {
	n.boot = boot
	for i := range n.N - n.F {
		n.nodes = append(n.nodes, &node{Machine: boot(i, nil)})
	}
	for i := range n.nodes {
		n.advance(i, false)
	}
}

func (n *network) advance(member int, eager bool) {
	if n.tend != nil {
		n.tend(member, eager)
	}
	node := n.nodes[member]
	out := node.Advance(!eager)
	node.stored = append(node.stored, out.Store...)
	switch {
	case out.Foreign:
		n.fatalf("member %d takes its own vote for another's", member)
	case slices.ContainsFunc(out.Evidence, func(e chain.Evidence) bool { return e.Signer < len(n.nodes) }):
		n.fatalf("a correct member is accused: %+v", out.Evidence)
	case out.Decision != nil && node.decision != nil:
		n.fatalf("member %d decides twice", member)
	case out.Decision != nil:
		node.decision = out.Decision
	}
	for _, v := range out.Send {
		if !slices.Contains(node.stored, v) {
			n.fatalf("member %d sends a %v that it has not stored", member, v.Slot)
		}
		n.send(v)
	}
}

func (n *network) send(v *chain.Verified) {
	key := signerSlot{slot: v.Slot, signer: v.Signer}
	if earlier := n.said[key]; earlier != nil && earlier.Value != v.Value {
		n.fatalf("member %d contradicts its %v", v.Signer, v.Slot)
	}
	n.said[key], n.sent = v, append(n.sent, v)
	for to := range n.nodes {
		n.flying = append(n.flying, delivery{to, v})
	}
	if n.hostile {
		n.answer(v.Slot)
	}
}

// answer has the faulty members speak in a step that a correct one has reached, and in
// its neighbours: to each node they give nothing, or a value of its own.
func (n *network) answer(slot chain.Slot) {
	for step := slot.Step - 1; step <= slot.Step+2; step++ {
		near := chain.Slot{Height: slot.Height, Round: slot.Round, Step: step}
		if n.forged[near] {
			continue
		}
		n.forged[near] = true
		for faulty := len(n.nodes); faulty < n.N; faulty++ {
			for to := range n.nodes {
				if v := n.forge(faulty, near); v != nil && n.random.IntN(4) > 0 {
					n.flying = append(n.flying, delivery{to, v})
				}
			}
		}
	}
}

// forge returns some valid vote of a faulty member, or nil.
func (n *network) forge(faulty int, slot chain.Slot) *chain.Verified {
	voter, heard := n.voters[faulty], n.sent[n.random.IntN(len(n.sent))]
	switch slot.Step {
	case chain.First:
		return n.propose(faulty, n.random.IntN(4))
	case chain.Second, chain.Init:
		if heard.Named() != nil {
			heard = heard.Named()
		}
		if heard.Step != chain.First || n.random.IntN(2) == 0 {
			if heard = n.propose(faulty, n.random.IntN(6)); heard == nil {
				return nil
			}
		}
		return voter.Name(slot.Step, heard)
	case chain.CoinFirst:
		return voter.Flip(slot.Height, slot.Round)
	case chain.CoinSecond:
		if flip := voter.Flip(slot.Height, slot.Round); flip != nil {
			return voter.Name(slot.Step, flip)
		}
		return nil
	case chain.CoinShare:
		return voter.Share(slot.Height, slot.Round)
	}
	values := []chain.Hash{chain.Zero.Value(), chain.One.Value(), chain.Bottom.Value()}
	if !slot.Step.HasRounds() {
		values = append(values[:2], heard.Value, heard.Value, chain.Hash{}, n.empty())
	}
	for _, i := range n.random.Perm(len(values)) {
		if v := voter.Cast(slot, values[i]); v != nil {
			if _, err := n.verifier.Vote(v.Vote()); err == nil {
				return v
			}
		}
	}
	return nil
}

// give offers a node a vote, and reports whether it was kept.
func (n *network) give(to int, v *chain.Verified) bool {
	needed := n.nodes[to].Needs(new(v.Vote()))
	kept := n.nodes[to].Add(v) == nil
	if needed != kept {
		n.fatalf("Needs says %t of a %v, and Add %t", needed, v.Slot, kept)
	}
	return kept
}

// restart cuts a node's power: it loses what it had not stored, and what was on its way.
func (n *network) restart(member int) {
	if node := n.nodes[member]; node.decision == nil {
		n.flying = slices.DeleteFunc(n.flying, func(d delivery) bool { return d.to == member })
		node.Machine = n.boot(member, node.stored)
		n.advance(member, false)
	}
}

// run delivers in a random order, and repairs when that is done, until nothing changes.
func (n *network) run() {
	for {
		for len(n.flying) > 0 {
			n.step()
		}
		if !n.repair() {
			return
		}
	}
}

func (n *network) step() {
	i, last := n.random.IntN(len(n.flying)), len(n.flying)-1
	d := n.flying[i]
	n.flying[i], n.flying = n.flying[last], n.flying[:last]
	if n.give(d.to, d.vote); n.random.IntN(4) > 0 {
		n.advance(d.to, n.random.IntN(2) == 0)
	}
	if n.crashes > 0 && n.random.IntN(3*n.N*n.N) == 0 {
		n.crashes--
		all := n.random.IntN(2) == 0
		for member := range n.nodes {
			if all || member == d.to {
				n.restart(member)
			}
		}
	}
}

// repair passes what is lacking round a ring, and reports whether anything happened.
func (n *network) repair() (more bool) {
	for to, node := range n.nodes {
		for _, v := range n.nodes[(to+1)%len(n.nodes)].Lacking(node.Summary()) {
			more = n.give(to, v) || more
		}
		n.advance(to, true)
		// A node that has left relays nothing, so its own votes are asked of it directly.
		for _, other := range n.nodes {
			if other.decision != nil && node.decision == nil {
				for _, v := range other.Lacking(node.Summary()) {
					more = n.give(to, v) || more
				}
				n.advance(to, true)
			}
		}
	}
	return more || len(n.flying) > 0
}

// agreed checks termination and agreement, and returns the decision.
func (n *network) agreed() chain.Hash {
	n.t.Helper()
	for i, node := range n.nodes {
		if node.decision == nil {
			n.fatalf("member %d never decides: %+v", i, node.Progress())
		}
		if first := n.nodes[0].decision.Value; node.decision.Value != first {
			n.fatalf("member 0 decides %v, and member %d %v", first, i, node.decision.Value)
		}
	}
	return n.nodes[0].decision.Value
}

// inputs gives each correct member 0 or another value, often the same one, and returns
// the set of them too.
func (n *network) inputs(other chain.Bit) (inputs []chain.Bit, given bits) {
	share := n.random.IntN(5)
	for range n.N - n.F {
		v := chain.Zero
		if n.random.IntN(4) < share {
			v = other
		}
		inputs, given = append(inputs, v), given|only(v)
	}
	return inputs, given
}

// runPart runs a part of a protocol on its own. build returns its rules.
func (n *network) runPart(build func(member int, c *core) func()) {
	n.start(func(member int, stored []*chain.Verified) Machine {
		r := newRun(n.config(member), chain.Step.HasRounds, stored)
		r.rules = build(member, &r.core)
		return r
	})
	n.run()
}
