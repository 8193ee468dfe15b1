// Package faulty turns a correct node into a Byzantine one from outside: it holds the
// node's keys, and changes what the node sends. Each trick has a file.
//
// Forged votes are signed for the founding member set. In a later one the node's
// votes go out as they are. Where seats are bound to values, a trick leaves out a vote
// that it has no seat for, and tries no further value.
package faulty

import (
	"maps"
	"sync"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/gossip"
)

// A Trick is one way to be faulty. It is called once, before the service starts.
type Trick func(*Member) gossip.Tap

// Member is a node in the hands of a trick.
type Member struct {
	*gossip.Service
	Checker *chain.Verifier
	Voter   *chain.Voter
	Signer  chain.Signer

	genesis *chain.Genesis

	mu       sync.Mutex
	height   uint64                   // the highest in which the node has voted
	own      map[uint64]*chain.Header // the correct node's proposals, in the heights that may be in flight
	forged   map[chain.Slot][]chain.Vote
	proposed [2 * chain.MaxOverlap]chain.Hash // what the correct node has lately proposed, by height
}

// Tap returns the hook that puts a founding member into the hands of a trick.
func Tap(g *chain.Genesis, signer chain.Signer, trick Trick) func(*gossip.Service) gossip.Tap {
	return func(s *gossip.Service) gossip.Tap {
		m := newMember(s, g, signer)
		s.Handler = oblivious{s.Handler, m}
		return m.notingProposals(trick(m))
	}
}

func newMember(s *gossip.Service, g *chain.Genesis, signer chain.Signer) *Member {
	vf := chain.NewVerifier(g, &g.Set)
	return &Member{
		Service: s, Checker: vf, Voter: vf.Voter(signer), Signer: signer, genesis: g,
		own: map[uint64]*chain.Header{}, forged: map[chain.Slot][]chain.Vote{},
	}
}

// oblivious keeps the forgeries from the node, which would fall silent on meeting one.
type oblivious struct {
	gossip.Handler
	m *Member
}

func (o oblivious) NeedsVote(v *chain.Vote) *chain.Verifier {
	if o.m.signed(v) || o.m.carriesForgery(v) {
		return nil
	}
	return o.Handler.NeedsVote(v)
}

func (m *Member) signed(v *chain.Vote) bool {
	return m.Voter != nil && v.Epoch == m.Checker.Set().Epoch && v.Signer == m.Voter.Index()
}

// notingProposals has a tap tell the member what its correct node proposes.
func (m *Member) notingProposals(tap gossip.Tap) gossip.Tap {
	publish := tap.Publish
	tap.Publish = func(b gossip.Ballot) []gossip.Ballot {
		if b.Vote.Step == chain.First {
			m.mu.Lock()
			m.proposed[b.Vote.Height%uint64(len(m.proposed))] = b.Vote.Value
			m.mu.Unlock()
		}
		if publish == nil {
			return []gossip.Ballot{b}
		}
		return publish(b)
	}
	return tap
}

// carriesForgery reports whether another member's vote names a proposal that the trick made up.
func (m *Member) carriesForgery(v *chain.Vote) bool {
	if v.Names == nil || v.Names.Step != chain.First || !m.signed(v.Names) {
		return false
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.proposed[v.Height%uint64(len(m.proposed))] != v.Value
}

// A forger returns what to say in place of one of the node's votes. The header is that
// of the node's own proposal at the height, or nil.
type forger func(v chain.Vote, own *chain.Header) []chain.Vote

// forge asks once for each slot, so that gossip and repair tell one story.
func (m *Member) forge(v chain.Vote, f forger) []chain.Vote {
	if !m.signed(&v) {
		return []chain.Vote{v}
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.isOver(v.Height) {
		return nil
	}
	if v.Height > m.height {
		m.height = v.Height
		maps.DeleteFunc(m.own, func(height uint64, _ *chain.Header) bool { return m.isOver(height) })
		maps.DeleteFunc(m.forged, func(slot chain.Slot, _ []chain.Vote) bool { return m.isOver(slot.Height) })
	}
	if v.Step == chain.First {
		m.own[v.Height] = v.Header
	}
	if _, done := m.forged[v.Slot]; !done {
		m.forged[v.Slot] = f(v, m.own[v.Height])
	}
	return m.forged[v.Slot]
}

// isOver reports whether a height is too low to be in flight at the node.
func (m *Member) isOver(height uint64) bool { return height+chain.MaxOverlap <= m.height }

// replacing returns a tap that says f's votes to everyone, by gossip and in repair.
func (m *Member) replacing(f forger) gossip.Tap {
	return gossip.Tap{
		Publish: func(b gossip.Ballot) (ballots []gossip.Ballot) {
			for _, v := range m.forge(b.Vote, f) {
				ballot := gossip.Ballot{Vote: v}
				if b.Body != nil && v.Header != nil && v.Header.BodyRoot == b.Body.Root() {
					ballot.Body = b.Body
				}
				ballots = append(ballots, ballot)
			}
			return ballots
		},
		Send: func(_ peer.ID, message gossip.Message) gossip.Message {
			var votes []chain.Vote
			for _, v := range message.Votes {
				votes = append(votes, m.forge(v, f)...)
			}
			message.Votes = votes
			return message
		},
	}
}

// tell sends a ballot to one peer alone, by way of the tap's Send.
func (m *Member) tell(to peer.ID, b gossip.Ballot) {
	message := gossip.Message{Votes: []chain.Vote{b.Vote}}
	if b.Body != nil {
		message.Bodies = []chain.Body{*b.Body}
	}
	m.Send(to, message)
}

// cast returns a vote for a value, or none if its step does not allow that value or the
// member has no seat for it.
func (m *Member) cast(slot chain.Slot, value chain.Hash) []chain.Vote {
	if v := m.Voter.Cast(slot, value); v != nil {
		if _, err := m.Checker.Vote(v.Vote()); err == nil {
			return []chain.Vote{v.Vote()}
		}
	}
	return nil
}

// backing returns v's FIRST, SECOND or INIT for a header of the member's own, or none if it
// has no seat for that one.
func (m *Member) backing(v chain.Vote, header chain.Header) []chain.Vote {
	backed := m.Voter.Propose(header)
	if backed != nil && v.Step != chain.First {
		backed = m.Voter.Name(v.Step, backed)
	}
	if backed == nil {
		return nil
	}
	return []chain.Vote{backed.Vote()}
}

// namesProposal reports whether a step's votes are, or carry, a proposal.
func namesProposal(step chain.Step) bool {
	return step == chain.First || step == chain.Second || step == chain.Init
}
