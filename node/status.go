package node

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/gossip"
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
	Stalled  State = "stalled"  // a height has not moved for some seconds
	Failed   State = "failed"   // it has stopped, and needs its operator
)

const (
	stalledAfter = 3 * time.Second
	warningLasts = 10 * time.Minute // in the status; it is logged once in that time
	namesListed  = 16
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
	Stats Stats  `json:"stats"`
}

// Link is a connected peer.
type Link struct {
	Name   string `json:"name"` // its id, unless it is a member
	Member bool   `json:"member"`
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
func (n *Node) Status() Status {
	tip, _, applied := n.feed.heights()
	s := Status{
		ChainID: n.gossip.ChainID, Protocol: n.cfg.Genesis.Protocol, PeerID: n.network.Host().ID().String(),
		Height: tip.Height, Hash: tip.Hash, Applied: applied, Oldest: n.store.Oldest(), PendingTxs: n.outbox.Load().Txs,
		Addresses: n.Addresses(), Links: []Link{}, Unreachable: []string{}, Stats: n.Stats(),
	}
	peers, unreachable, sync := n.gossip.Peers(), n.network.Unreachable(), n.gossip.SyncStatus()
	s.Peers, s.SyncTarget = len(peers), sync.Target
	e := n.engine
	e.mu.Lock()
	defer e.mu.Unlock()
	set := e.state.Current().Set()
	s.Role, s.Epoch, s.Committee, s.Steps, s.Warnings = e.role(), set.Epoch, set.Committee, e.steps(), e.warning.current()
	if e.height.voter != nil {
		s.Name = set.Members[e.height.voter.Index()].Name
	}
	for id := range peers {
		s.Links = append(s.Links, Link{e.roster.name(id), slices.Contains(e.roster.Members, id)})
	}
	slices.SortFunc(s.Links, func(a, b Link) int { return cmp.Compare(a.Name, b.Name) })
	for _, id := range unreachable {
		s.Unreachable = append(s.Unreachable, e.roster.name(id))
	}
	s.State, s.Reason = e.diagnose(&s, peers, sync)
	return s
}

func (e *engine) steps() []Step {
	set, steps := e.state.Current().Set(), []Step{}
	for _, p := range e.height.machine.Progress() {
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

func (e *engine) diagnose(s *Status, peers map[peer.ID]gossip.Tip, sync gossip.SyncStatus) (State, string) {
	h, c := e.height, s.Committee
	reached := 1
	for _, id := range e.roster.Members {
		if _, ok := peers[id]; ok {
			reached++
		}
	}
	switch {
	case e.Err() != nil:
		return Failed, e.Err().Error()
	case sync.Target > s.Height:
		return Syncing, fmt.Sprintf("catching up: block %d of %d", s.Height, sync.Target)
	case sync.Oldest != 0:
		return Stalled, fmt.Sprintf("block %d is next, but the peers keep blocks only from %d; restore a recent backup", h.number, sync.Oldest)
	case h.voter == nil && len(peers) == 0:
		return Isolated, "no peer admits it, or none can be reached: " + s.Role.explain()
	case h.voter == nil:
		return Idle, s.Role.explain()
	case reached < c.W && (e.network.FullMesh() || reached == 1):
		return Isolated, fmt.Sprintf("no quorum: it reaches %d of %d members, itself included, and a block needs %d%s", reached, c.N, c.W, e.obstacles(s))
	case e.cfg.Trust != nil && s.Height < e.cfg.Trust.Height:
		return Syncing, fmt.Sprintf("waiting for a peer that has the trusted block %d", e.cfg.Trust.Height)
	case !e.guard.ready:
		return Syncing, fmt.Sprintf("not voting until it has caught up with %d members, itself included; so far %d", e.answersNeeded(), e.answered())
	case e.app.applied >= h.number:
		return Stalled, fmt.Sprintf("the application is ahead, at block %d, and the members have only %d; "+
			"the node does not vote until they have that block, or the application is given an earlier state", e.app.applied, h.number-1)
	case e.busy() && time.Since(h.moved) > stalledAfter:
		return Stalled, fmt.Sprintf("height %d has not moved for %v%s", h.number, time.Since(h.moved).Round(time.Second), e.obstacles(s))
	case e.busy():
		return Deciding, fmt.Sprintf("deciding height %d", h.number)
	}
	return Idle, "nothing waits to be committed"
}

// busy reports whether there is a block to make. Any member can send a vote without one.
func (e *engine) busy() bool {
	h := e.height
	return h.waiting && (h.machine.Started() || h.usable || h.blocked || h.decision != nil || e.pool.Ready() || e.state.Changing())
}

// obstacles says in which step the height is stuck, and on whom.
func (e *engine) obstacles(s *Status) string {
	var b strings.Builder
	if _, known := e.digestFor(e.height.number); !known && e.app.at(e.height.number-1) {
		b.WriteString("; it has lost the application's digest that this height needs, and leaves it to the others")
	} else if e.height.blocked {
		fmt.Fprintf(&b, "; it waits for its application, at block %d, or for its disk", s.Applied)
	}
	if i := slices.IndexFunc(s.Steps, func(step Step) bool { return step.Awaited }); i >= 0 && e.height.waiting {
		step := s.Steps[i]
		fmt.Fprintf(&b, "; %v has %d of %d votes", chain.Slot{Height: e.height.number, Round: step.Round, Step: step.Step}, len(step.Voters), step.Needed)
		if len(step.Missing) > 0 {
			b.WriteString(", and none from " + listNames(step.Missing))
		}
	}
	if len(s.Unreachable) > 0 {
		b.WriteString("; it cannot reach " + listNames(s.Unreachable))
	}
	return b.String()
}

func listNames(names []string) string {
	if more := len(names) - namesListed; more > 0 {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:namesListed], ", "), more)
	}
	return strings.Join(names, ", ")
}

// A topic groups warnings, so that a fault that recurs is logged now and then only.
type topic string

type warning struct {
	text         string
	logged, seen time.Time
}

type warnings map[topic]warning

func (e *engine) warn(about topic, text string) {
	w := warning{text, e.warning[about].logged, time.Now()}
	if time.Since(w.logged) > warningLasts {
		w.logged = w.seen
		e.log.Warn(text)
	}
	e.warning[about] = w
}

func (w warnings) current() []string {
	texts := []string{}
	for _, about := range slices.Sorted(maps.Keys(w)) {
		if time.Since(w[about].seen) < warningLasts {
			texts = append(texts, w[about].text)
		}
	}
	return texts
}
