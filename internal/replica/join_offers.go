package replica

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/snapshot"
	"github.com/coincide-bft/coincide/internal/wire"
)

const (
	pollEvery = 500 * time.Millisecond
	holdEvery = 2 * time.Second // once a snapshot is chosen
	// vouchedWait is how long a varying part that f+1 members list is the only one asked for.
	vouchedWait = 10 * time.Second
)

// poll asks each peer for its offer again and again. That also has it hold the chosen snapshot.
func (j *joiner) poll() {
	request, period := wire.Request{Kind: wire.ForOffer}, pollEvery
	if j.chosen != nil {
		request.Number, period = j.chosen.Block.Height, holdEvery
	}
	for _, s := range j.linked(func(s *supplier) bool { return !s.busy }) {
		if j.out.every(&s.nextPoll, period) {
			j.start(s, Ask{Request: request})
		}
	}
	if j.latest.FullMesh { // otherwise the vouchers are too many to be linked at once
		for id, s := range j.suppliers {
			if !j.peers.isLinked(id) {
				s.offer = nil
			}
		}
	}
}

// listing returns a peer's own listing of a snapshot.
func (s *supplier) listing(shared wire.Listing) (wire.Listing, bool) {
	if s.offer != nil {
		for _, l := range s.offer.Snapshots {
			if l.Shared() == shared {
				return l, true
			}
		}
	}
	return wire.Listing{}, false
}

func (j *joiner) sourcesOf(shared wire.Listing) []*supplier {
	return j.linked(func(s *supplier) bool {
		_, lists := s.listing(shared)
		return lists
	})
}

// tally counts the newest members that list each snapshot, each member once. One that
// claims a later epoch may list a block that the node could not check.
func (j *joiner) tally() (listed []wire.Listing, vouchers map[wire.Listing]int) {
	vouchers = map[wire.Listing]int{}
	for _, id := range j.latest.Members {
		s := j.suppliers[id]
		if s == nil || !j.concurs(s) {
			continue
		}
		for i, l := range s.offer.Snapshots {
			shared := l.Shared()
			if slices.ContainsFunc(s.offer.Snapshots[:i], func(earlier wire.Listing) bool { return earlier.Shared() == shared }) {
				continue
			}
			if vouchers[shared]++; vouchers[shared] == 1 {
				listed = append(listed, shared)
			}
		}
	}
	slices.SortStableFunc(listed, func(a, b wire.Listing) int { return cmp.Compare(b.Block.Height, a.Block.Height) })
	return listed, vouchers
}

// choose takes the latest snapshot for which f+1 members vouch, or the one that is partly on
// disk. It keeps to its choice while they still list that, or nothing better is to be had.
func (j *joiner) choose(least uint64, sure bool) {
	listed, vouchers := j.tally()
	need := j.newest().Set().Committee.F + 1
	if c := j.chosen; c != nil && (c.Block.Height <= j.state.Tip().Height || !j.usable(c.Listing)) {
		j.giveUp()
	} else if c != nil && vouchers[c.Listing] >= need {
		return
	} else if c != nil && len(j.sourcesOf(c.Listing)) > 0 {
		least = max(least, c.Block.Height+1)
	}
	var best *wire.Listing
	for _, l := range listed {
		if halt := j.cfg.HaltHeight; l.Block.Height < least || halt > j.state.Tip().Height && l.Block.Height > halt {
			continue
		}
		if vouchers[l] >= need && !j.usable(l) {
			continue
		}
		if j.status.Stage == AwaitingVouchers {
			j.status.Have = max(j.status.Have, vouchers[l])
		}
		if resume := j.cfg.Join.Resume; vouchers[l] >= need && (best == nil || resume != nil && resume.Block == l.Block) {
			best = &l
		}
	}
	if best != nil && sure {
		j.giveUp()
		j.chosen = &download{Listing: *best}
		for _, s := range j.suppliers {
			s.nextPoll = time.Time{} // so that they hold it
		}
		j.out.due(j.out.now.Add(time.Millisecond))
	}
}

// usable reports whether a snapshot that members vouch for may be tried. If not, the status says why.
func (j *joiner) usable(shared wire.Listing) bool {
	trust, limit := j.pendingTrust(), j.cfg.Join.MaxVarying
	switch {
	case j.refused[shared]:
	case trust != nil && trust.Height == shared.Block.Height && *trust != shared.Block:
		j.refuse(shared, ErrUntrusted)
	case shared.Varies && limit == 0:
		j.refuse(shared, errors.New("the members' snapshots differ from each other, and this node's application cannot check one"))
	case !shared.Varies:
		return true
	default:
		for _, s := range j.sourcesOf(shared) {
			if l, _ := s.listing(shared); l.AppBytes > limit && j.status.Refusal == nil {
				j.status.Refusal = fmt.Errorf("a member's snapshot of block %d has %d bytes, and the application takes at most %d", l.Block.Height, l.AppBytes, limit)
			}
		}
		return len(j.owners(shared)) > 0
	}
	return false
}

func (j *joiner) refuse(shared wire.Listing, why error) {
	j.refused[shared], j.status.Refusal = true, fmt.Errorf("the snapshot of block %d: %w", shared.Block.Height, why)
}

// owners returns the peers whose manifest may be fetched. If it varies, those are the members
// that have not yet given one that the application refused. One that did so at another height
// comes last, or it would have the first turn at every new snapshot.
func (j *joiner) owners(shared wire.Listing) []*supplier {
	owners := slices.DeleteFunc(j.sourcesOf(shared), func(s *supplier) bool {
		l, _ := s.listing(shared)
		return l.Varies && (!j.latest.Has(s.id) || l.AppBytes > j.cfg.Join.MaxVarying || slices.Contains(s.refused, l.Block.Height))
	})
	if unspotted := slices.DeleteFunc(slices.Clone(owners), func(s *supplier) bool { return len(s.refused) > 0 }); len(unspotted) > 0 {
		return unspotted
	}
	return owners
}

// giveUp drops the chosen snapshot, if there is one.
func (j *joiner) giveUp() {
	j.chosen, j.hedges[wire.ForBlock] = nil, hedge{}
	j.cancel(func(a *ask) bool { return a.Kind == wire.ForBlock })
	j.dropManifest()
}

func (j *joiner) dropManifest() {
	if j.hedges[wire.ForManifest] = (hedge{}); j.chosen != nil {
		j.chosen = &download{Listing: j.chosen.Listing, block: j.chosen.block, since: j.out.now}
	}
	j.cancel(func(a *ask) bool { return a.Kind == wire.ForManifest || a.Kind == wire.ForChunks })
}

func (j *joiner) askForBlock(sources []*supplier) {
	height := j.chosen.Block.Height
	j.askOne(j.idle(sources), Ask{Request: wire.Request{Kind: wire.ForBlock, Number: height}, Verifier: j.eraAt(height).Verifier})
}

func (j *joiner) takeBlock(a *ask, b *chain.Block) {
	if (chain.Checkpoint{Height: b.Height, Hash: b.Hash()}) != j.chosen.Block {
		j.ban(a.to, fmt.Errorf("it lists a snapshot of block %v, and gave another block", j.chosen.Block))
		return
	}
	j.settle(a)
	j.chosen.block, j.chosen.since = b, j.out.now
}

func (j *joiner) askForManifest() {
	c := j.chosen
	owners := j.owners(c.Listing)
	if c.Varies && !j.out.due(c.since.Add(hedgeWait)) {
		if owners = j.preferred(owners); len(j.vouched(owners)) == 0 {
			return // more offers may be on their way
		}
	} else if vouched := j.vouched(owners); c.Varies && len(vouched) > 0 && !j.out.due(c.since.Add(vouchedWait)) {
		owners = vouched
	}
	idle := j.idle(owners)
	if a := j.askOne(idle, Ask{Request: wire.Request{Kind: wire.ForManifest, Number: c.Block.Height}}); a != nil {
		a.listing, _ = a.to.listing(c.Listing)
	}
}

// preferred returns the owners that were dropped least often and, of those, the ones whose part
// the most members list alike, or the one whose part is partly on disk. Many applications can be
// offered a snapshot only once, and a part that f+1 members list is a correct member's.
func (j *joiner) preferred(owners []*supplier) []*supplier {
	fewest := math.MaxInt
	for _, s := range owners {
		fewest = min(fewest, s.dropped)
	}
	owners = slices.DeleteFunc(owners, func(s *supplier) bool { return s.dropped > fewest })
	part := func(s *supplier) chain.Hash {
		l, _ := s.listing(j.chosen.Listing)
		return l.ID
	}
	if resume := j.cfg.Join.Resume; resume != nil {
		id := resume.Hash()
		if i := slices.IndexFunc(owners, func(s *supplier) bool { return part(s) == id }); i >= 0 {
			return owners[i : i+1]
		}
	}
	alike, most := j.alike(), 0
	for _, s := range owners {
		most = max(most, alike[part(s)])
	}
	return slices.DeleteFunc(owners, func(s *supplier) bool { return alike[part(s)] < most })
}

// vouched returns the owners whose varying part f+1 members list.
func (j *joiner) vouched(owners []*supplier) []*supplier {
	alike := j.alike()
	return slices.DeleteFunc(slices.Clone(owners), func(s *supplier) bool {
		l, _ := s.listing(j.chosen.Listing)
		return alike[l.ID] <= j.newest().Set().Committee.F
	})
}

// alike counts the owners of each varying part of the chosen snapshot.
func (j *joiner) alike() map[chain.Hash]int {
	counts := map[chain.Hash]int{}
	for _, s := range j.owners(j.chosen.Listing) {
		l, _ := s.listing(j.chosen.Listing)
		counts[l.ID]++
	}
	return counts
}

func (j *joiner) takeManifest(a *ask, m *snapshot.Manifest) {
	c := j.chosen
	switch {
	case wire.ListingOf(m) != a.listing:
		j.ban(a.to, fmt.Errorf("its manifest of the snapshot of block %d is not the one that it listed", a.Number))
	case m.Varies && m.Digest.IsZero():
		j.refuse(c.Listing, errors.New("the members' snapshots differ from each other, and the application's digest is zero, so none can be checked; "+
			"have Apply return a digest, or restore a backup"))
		j.giveUp()
	default:
		j.settle(a)
		c.manifest, c.owner, j.out.Download = m, a.to, m
	}
}
