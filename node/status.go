package node

import (
	"cmp"
	"slices"
	"time"

	"github.com/coincide-bft/coincide/agreement"
	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/replica"
	"github.com/coincide-bft/coincide/internal/wire"
)

// Status returns how the node stands now.
func (n *Node) Status() Status { return *n.diagnose().Status }

func (n *Node) diagnose() *diagnosis {
	s := Status{
		ChainID: n.gossip.ChainID, Protocol: n.cfg.Genesis.Protocol, PeerID: n.network.Host().ID().String(), Oldest: n.store.Oldest(),
		Addresses: n.Addresses(), Links: []Link{}, Unreachable: []string{}, Stats: n.Stats(), Warnings: append(n.warnings.current(), n.logWarnings()...),
	}
	d := &diagnosis{Status: &s, node: n, reached: 1}
	n.read(func(r *replica.Replica) {
		r.SetTime(time.Now())
		var tip chain.Checkpoint
		tip, _, s.Applied = n.feed.heights()
		s.Height, s.Hash, s.PendingTxs, s.Role = tip.Height, tip.Hash, r.Load().Txs, Role(r.Role())
		rules := r.State().Current().Rules()
		if pending := r.State().Pending(); pending != nil {
			s.RuleChanges = ruleChanges(rules, n.cfg.Genesis.RulesOf(pending))
		}
		s.Adaptive, s.Overlap = rules.Adaptive, rules.Overlap
		d.replica, d.roster, d.join = r.Status(), r.Roster(), r.Joining()
	})
	set := d.roster.Set
	s.Epoch, s.Committee, s.Steps, s.SyncTarget = set.Epoch, set.Committee, stepsOf(set, d.replica.Steps), d.replica.SyncTarget
	s.InFlight, s.Download = flightsOf(set, &d.replica), downloadOf(d.join)
	if d.replica.Index >= 0 {
		s.Name = set.Members[d.replica.Index].Name
	}
	for _, id := range n.gossip.Peers() {
		link := Link{Name: nameOf(d.roster, id), Member: d.roster.Has(wire.Peer(id))}
		if relay, ok := n.network.Relay(id); ok {
			link.Relay = nameOf(d.roster, relay)
		}
		if s.Links = append(s.Links, link); link.Member {
			d.reached++
		}
	}
	slices.SortFunc(s.Links, func(a, b Link) int { return cmp.Compare(a.Name, b.Name) })
	s.Peers = len(s.Links)
	for _, id := range n.network.Unreachable() {
		s.Unreachable = append(s.Unreachable, nameOf(d.roster, id))
	}
	s.State, s.Reason = d.conclude()
	return d
}

func flightsOf(set *chain.Set, s *replica.Status) []Flight {
	flights := []Flight{}
	for _, h := range append([]replica.InFlight{{Height: s.Height, Steps: s.Steps}}, s.Later...) {
		if slices.ContainsFunc(h.Steps, func(p agreement.Progress) bool { return len(p.Signers) > 0 }) {
			flights = append(flights, Flight{Height: h.Height, Steps: stepsOf(set, h.Steps)})
		}
	}
	return flights
}

func stepsOf(set *chain.Set, progress []agreement.Progress) []Step {
	steps := []Step{}
	for _, p := range progress {
		step := Step{Round: p.Round, Step: p.Step, Needed: p.Needed, Voters: []string{}, Missing: []string{}, Awaited: p.Awaited}
		voted := map[int]bool{}
		for _, i := range p.Signers {
			step.Voters, voted[i] = append(step.Voters, set.Members[i].Name), true
		}
		for i := 0; i < len(set.Members) && !set.Committee.Sampled(); i++ {
			if !voted[i] {
				step.Missing = append(step.Missing, set.Members[i].Name)
			}
		}
		steps = append(steps, step)
	}
	return steps
}
