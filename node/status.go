package node

import (
	"cmp"
	"slices"
	"time"

	"github.com/coincide-bft/coincide/agreement"
	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/replica"
	"github.com/coincide-bft/coincide/internal/wire"
	"github.com/coincide-bft/coincide/sortition"
)

// State is what a node is doing.
type State string

// The states.
const (
	Idle     State = "idle"     // nothing waits to be committed
	Deciding State = "deciding" // a height is under way
	Syncing  State = "syncing"  // it is catching up, or asking whether it needs to
	Isolated State = "isolated" // it reaches too few members
	Stalled  State = "stalled"  // its disk, its application or the height has not moved for some seconds
	Halted   State = "halted"   // it has reached Config.HaltHeight
	Failed   State = "failed"   // it has stopped, and needs its operator
)

// Status is a node's view of itself and its network.
type Status struct {
	State    State    `json:"state"`
	Reason   string   `json:"reason"` // for people
	Warnings []string `json:"warnings"`

	ChainID   chain.Hash          `json:"chain_id"`
	Protocol  chain.Protocol      `json:"protocol"`
	Name      string              `json:"name"` // empty unless it is a member
	PeerID    string              `json:"peer_id"`
	Role      Role                `json:"role"`
	Epoch     uint64              `json:"epoch"`
	Committee sortition.Committee `json:"committee"`
	Adaptive  bool                `json:"adaptive"` // whether seats are bound to values
	Overlap   int                 `json:"overlap"`  // how many heights the rules allow in flight
	// RuleChanges are approved, and take effect within a few blocks.
	RuleChanges []RuleChange `json:"rule_changes,omitempty"`

	Height     uint64     `json:"height"`
	Hash       chain.Hash `json:"hash"`
	Applied    uint64     `json:"applied"`     // the application's height
	Oldest     uint64     `json:"oldest"`      // the blocks before it are pruned
	SyncTarget uint64     `json:"sync_target"` // 0 unless it is catching up
	PendingTxs int        `json:"pending_txs"` // accepted here, and not yet committed

	Peers       int      `json:"peers"`
	Addresses   []string `json:"addresses"`
	Links       []Link   `json:"links"`
	Unreachable []string `json:"unreachable"` // members that it should have a link to

	Steps []Step `json:"steps"` // of the height being decided
	// InFlight has each height that has votes and no block yet, the lowest first.
	InFlight []Flight `json:"in_flight"`
	Stats    Stats    `json:"stats"`
}

// Link is a connected peer.
type Link struct {
	Name   string `json:"name"` // its id, unless it is a member
	Member bool   `json:"member"`
	Relay  string `json:"relay"` // the member that carries the link; empty if it is direct
}

// Flight is a height that is under way.
type Flight struct {
	Height uint64 `json:"height"`
	Steps  []Step `json:"steps"`
}

// Step is one committee's votes so far.
type Step struct {
	Round   uint32     `json:"round"`
	Step    chain.Step `json:"step"`
	Needed  int        `json:"needed"`
	Voters  []string   `json:"voters"`
	Missing []string   `json:"missing"` // empty with sampling, where seats are secret
	Awaited bool       `json:"awaited"`
}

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
		d.replica, d.roster = r.Status(), r.Roster()
	})
	set := d.roster.Set
	s.Epoch, s.Committee, s.Steps, s.SyncTarget = set.Epoch, set.Committee, stepsOf(set, d.replica.Steps), d.replica.SyncTarget
	s.InFlight = flightsOf(set, &d.replica)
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
			flights = append(flights, Flight{h.Height, stepsOf(set, h.Steps)})
		}
	}
	return flights
}

func stepsOf(set *chain.Set, progress []agreement.Progress) []Step {
	steps := []Step{}
	for _, p := range progress {
		step := Step{p.Round, p.Step, p.Needed, []string{}, []string{}, p.Awaited}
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
