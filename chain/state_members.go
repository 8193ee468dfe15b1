package chain

import (
	"bytes"
	"fmt"
	"maps"
	"slices"

	"github.com/coincide-bft/coincide/internal/withdrawal"
	"github.com/coincide-bft/coincide/sortition"
)

// membership is the part of the state that changes the members and the rules.
type membership struct {
	approvals map[int]liveApproval // by signer
	changes   map[Hash]*Set        // that a live approval names
	apart     apartTally
	pending   *Set        // approved; its seed is growing
	tickets   int         // that the seed still needs
	ends      []uint64    // the height that ended each past epoch
	past      []PublicKey // the identities of former members
}

type liveApproval struct {
	counter uint64
	change  Hash
}

// Motion is a change that some members have approved, but too few so far.
type Motion struct {
	Next      *Set
	Approvers []int // indexes into the current set
}

// Motions returns the changes that have live approvals, in a fixed order.
// Withdrawals are not among them.
func (s *State) Motions() []Motion {
	var motions []Motion
	for _, id := range slices.SortedFunc(maps.Keys(s.changes), Hash.Compare) {
		if next := s.changes[id]; !withdrawal.Is(next.Policy) {
			motions = append(motions, Motion{next, s.approvers(id)})
		}
	}
	for _, id := range slices.SortedFunc(maps.Keys(s.apart.changes), Hash.Compare) {
		if next := &s.apart.changes[id].Next; !withdrawal.Is(next.Policy) {
			motions = append(motions, Motion{next, s.apart.approvers(id)})
		}
	}
	return motions
}

// Counter returns the counter of a member's latest live approval, or 0.
func (s *State) Counter(member int) uint64 {
	return max(s.approvals[member].counter, s.apart.consents[member].counter)
}

// Pending returns the set that was approved and has not yet taken over, or nil.
// Its seed is not final.
func (s *State) Pending() *Set {
	if s.next != s.current {
		return s.next.set
	}
	return s.pending
}

// Changing reports whether the chain must run on even when idle: from the approval
// of a change until the new set has certified a block.
func (s *State) Changing() bool {
	return s.Pending() != nil || len(s.ends) > 0 && s.ends[len(s.ends)-1] == s.tip.Height
}

// EpochEnds returns the heights of the blocks that ended an epoch, which a light
// client needs.
func (s *State) EpochEnds() []uint64 { return slices.Clone(s.ends) }

// Former returns the identity keys of those who were members and are no longer.
func (s *State) Former() []PublicKey { return slices.Clone(s.past) }

// changeMembers takes a block's ticket or approvals, and returns the verifier for
// two heights after it.
func (s *State) changeMembers(b *Block) (*Verifier, error) {
	switch {
	case s.Pending() == nil:
		for _, a := range s.current.apartLast(lastApprovals(b)) {
			switch {
			case s.pending != nil:
			case s.current.Apart(&a.Change):
				s.approveApart(a)
			default:
				s.approve(a)
			}
		}
	case s.pending != nil && b.Proposed():
		return s.growSeed(&b.Header)
	}
	return s.next, nil
}

// lastApprovals returns each origin's last approval in a block, in the block's order.
// It would replace the earlier ones, so a member cannot make others check many. One that
// cannot be read, or is tallied apart, hides them too, as it does in the first release.
func lastApprovals(b *Block) (approvals []*Approval) {
	seen := map[PublicKey]bool{}
	for _, batch := range slices.Backward(b.Batches) {
		if len(batch.approval) == 0 || seen[batch.origin] {
			continue
		}
		seen[batch.origin] = true
		if a := batch.Approval(); a != nil {
			approvals = append(approvals, a)
		}
	}
	slices.Reverse(approvals)
	return approvals
}

// approve passes over an invalid or outdated approval, as every node does.
func (s *State) approve(a *Approval) {
	if a.Counter <= s.approvals[a.Signer].counter || s.current.Approval(a) != nil {
		return
	}
	if s.approvals == nil {
		s.approvals, s.changes = map[int]liveApproval{}, map[Hash]*Set{}
	}
	id, replaced := a.Change.ID(), s.approvals[a.Signer].change
	s.approvals[a.Signer], s.changes[id] = liveApproval{a.Counter, id}, &a.Change.Next
	if len(s.approvers(replaced)) == 0 {
		delete(s.changes, replaced)
	}
	if s.apart.consents[a.Signer].counter <= a.Counter {
		s.apart.drop(a.Signer)
	}
	if len(s.approvers(id)) >= s.current.set.quorum() {
		s.enact(&a.Change)
	}
}

// enact makes a change the pending one, and voids every approval.
func (s *State) enact(c *Change) {
	s.pending, s.approvals, s.changes, s.apart = new(c.Next), nil, nil, apartTally{}
	s.pending.Seed, s.tickets = s.current.set.Seed, s.current.seedTickets(s.pending)
}

func (s *State) approvers(change Hash) []int {
	return signersOf(s.approvals, func(a liveApproval) bool { return a.change == change })
}

// signersOf returns, in rising order, the members whose approval matches.
func signersOf[A any](approvals map[int]A, matches func(A) bool) []int {
	var members []int
	for member, a := range approvals {
		if matches(a) {
			members = append(members, member)
		}
	}
	slices.Sort(members)
	return members
}

// seedTickets returns how many tickets go into the next seed. The current members
// draw them, and the next ones depend on them, so the worse share of faulty counts.
// Those of the heights in flight may be public before the change is approved, and are extra.
func (vf *Verifier) seedTickets(next *Set) int {
	if !next.Committee.Sampled() {
		return 1
	}
	current, bits := vf.set, next.Policy.Security
	return vf.rules.Overlap - 1 + max(sortition.SeedBlocks(current.Committee.N, current.Committee.F, bits),
		sortition.SeedBlocks(next.Committee.N, next.Committee.F, bits))
}

func (s *State) growSeed(h *Header) (*Verifier, error) {
	proposer, err := s.current.member(h.Epoch, h.Proposer)
	if err != nil {
		return nil, fmt.Errorf("the proposer of block %d: %w", h.Height, err)
	}
	output, err := s.current.seat(proposer, Slot{Height: h.Height, Step: First}, Hash{}, h.Proof)
	if err != nil {
		return nil, fmt.Errorf("the ticket of block %d: %w", h.Height, err)
	}
	grown := *s.pending
	grown.Seed = tagged("seed").hash(grown.Seed).hash(ticketOf(output)).sum()
	if s.tickets--; s.tickets > 0 {
		s.pending = &grown
		return s.next, nil
	}
	s.pending = nil
	return s.current.forSet(&grown), nil
}

func (s *State) endEpoch(height uint64) {
	s.ends = append(s.ends, height)
	former := map[PublicKey]bool{}
	for _, key := range s.past {
		former[key] = true
	}
	for _, m := range s.current.set.Members {
		former[m.IdentityKey] = true
	}
	for _, m := range s.next.set.Members {
		delete(former, m.IdentityKey)
	}
	s.past = sortedKeys(former)
}

func sortedKeys[V any](m map[PublicKey]V) []PublicKey {
	return slices.SortedFunc(maps.Keys(m), func(a, b PublicKey) int { return bytes.Compare(a[:], b[:]) })
}
