package replica

import (
	"slices"
	"time"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/snapshot"
	"github.com/coincide-bft/coincide/internal/wire"
)

const (
	// A node turns to snapshots when the peers have pruned its next block, and block sync has
	// brought fewer than leastGain blocks in so long.
	prunedWait  = 500 * time.Millisecond
	claimedWait = 4 * time.Second // if some peer claims to have it
	leastGain   = 40

	// A node that prefers a snapshot looks for one for eagerWait. It takes one that saves it as
	// many blocks as it has, within these bounds.
	eagerWait             = 10 * time.Second
	leastSaved, mostSaved = 16, 10_000
)

// JoinConfig says whether and how a node joins from a snapshot.
type JoinConfig struct {
	Genesis *chain.Genesis // nil if the node cannot
	Eager   bool           // it prefers a snapshot to many blocks
	// MaxVarying bounds an application's part that the members cannot vouch for. It is 0 unless
	// the application checks such a part.
	MaxVarying uint64
	// Resume is the manifest of the download that is on disk, or nil.
	Resume *snapshot.Manifest
}

// Install is a snapshot that is whole on disk, with the blocks that a node keeps beside it.
type Install struct {
	Manifest *snapshot.Manifest
	Block    *chain.Block   // the manifest's
	Ends     []*chain.Block // that ended an epoch, after the node's tip and before Block
}

// JoinStage is what a node that joins from a snapshot waits for.
type JoinStage uint8

// The stages, in their order.
const (
	NotJoining       JoinStage = iota
	AwaitingContacts           // Have of Need agree with the member sets that it has verified
	AwaitingEpoch              // it knows of the epoch Need
	AwaitingTrust              // the header of the trusted block
	AwaitingMembers            // Have of Need have answered, itself included
	AwaitingVouchers           // Have of Need list the same snapshot
	Fetching
	Installing
)

// JoinStatus is how far joining from a snapshot has come.
type JoinStatus struct {
	Stage       JoinStage
	Epoch       uint64 // the newest that it has verified
	Have, Need  int
	Dissenters  int       // contacts that name other member sets than it has verified
	Height      uint64    // of the snapshot
	Done, Total uint64    // bytes
	Sources     int       // linked peers that offer it
	Moved       time.Time // when it last verified a set or got a chunk, or began
	Refusal     error     // why the last snapshot that it passed over would not do
}

// A joiner brings a node to a snapshot. It follows the member sets to the newest
// (join_sets.go), finds a snapshot for which f+1 of those members vouch (join_offers.go), and
// fetches it (join_chunks.go). The driver then puts a new replica in this one's place.
type joiner struct {
	*Replica
	asker
	lineage
	began    time.Time
	status   JoinStatus
	nextDial time.Time

	refused map[wire.Listing]bool
	chosen  *download
	// Once a restore has failed, the application's state may be anything. Only another restore repairs it.
	spoilt bool
}

// joinWatch decides when to begin.
type joinWatch struct {
	since    time.Time // the peers have pruned the next block; zero if they have not
	from     uint64    // the tip then
	declined bool      // it preferred a snapshot to the blocks, and found none
	lastAsk  AskID
	beyond   *Roster // the newest set that was verified for the last snapshot
}

// prunedByPeers reports whether more than a third of the peers have pruned the next block, and
// whether any claims to have it.
func (r *Replica) prunedByPeers() (pruned, claimed bool) {
	count := 0
	for _, p := range r.peers.linked {
		if p.tip == nil || p.tip.Height < r.height.number {
			continue
		}
		if p.tip.Oldest > r.height.number {
			count++
		} else {
			claimed = true
		}
	}
	return 3*count > len(r.peers.linked), claimed
}

// stranded reports whether block sync cannot bring the node up. A peer that serves the pruned
// blocks slowly does not keep it from a snapshot.
func (r *Replica) stranded() bool {
	w, tip := &r.joinWatch, r.state.Tip().Height
	pruned, claimed := r.prunedByPeers()
	if !pruned {
		w.since = time.Time{}
		return false
	}
	if w.since.IsZero() || tip >= w.from+leastGain {
		w.since, w.from = r.out.now, tip
	}
	if claimed {
		return r.out.due(w.since.Add(claimedWait))
	}
	return r.out.due(w.since.Add(prunedWait))
}

// wellAhead returns the least height of a snapshot that an eager node prefers to blocks.
func (r *Replica) wellAhead() uint64 {
	tip := r.state.Tip().Height
	return tip + min(max(tip, leastSaved), mostSaved)
}

// catchUp fetches a snapshot or blocks, if the node is behind.
func (r *Replica) catchUp() {
	if !r.runJoin() {
		r.syncer.plan(r.height.number, r.epoch())
		return
	}
	for _, f := range slices.Clone(r.syncer.fetches) {
		r.syncer.drop(f, false)
	}
	r.syncer.noteTarget(r.height.number)
	r.syncer.notePruned(r.height.number)
}

// runJoin reports whether block sync should rest meanwhile.
func (r *Replica) runJoin() (rest bool) {
	if r.cfg.Join.Genesis == nil || r.joiner == nil && r.joinWatch.since.IsZero() && !r.syncer.changed && r.syncer.behindSince.IsZero() {
		return false
	}
	stranded := r.stranded()
	eager := r.cfg.Join.Eager && !r.joinWatch.declined && r.syncer.claimed() >= r.wellAhead()
	if r.joiner == nil {
		if !stranded && !eager {
			return false
		}
		r.joiner = &joiner{Replica: r, began: r.out.now, refused: map[wire.Listing]bool{}}
		r.joiner.suppliers = map[wire.Peer]*supplier{}
		r.joiner.status.Moved = r.out.now
		r.joiner.startLineage()
	}
	j, least := r.joiner, r.state.Tip().Height+1
	if !stranded && !j.spoilt {
		least = r.wellAhead()
	}
	j.run(least)
	if eager && j.chosen == nil && r.out.due(j.began.Add(eagerWait)) {
		r.joinWatch.declined, eager = true, false
	}
	if j.chosen == nil && !j.spoilt && r.joinWatch.since.IsZero() && !eager {
		j.cancel(func(*ask) bool { return true })
		r.joiner, r.out.Reach = nil, true
		return false
	}
	return j.spoilt || eager && j.chosen == nil || j.status.Stage == Installing || j.status.Sources > 0
}

// run takes the next steps towards a snapshot of at least a height.
func (j *joiner) run(least uint64) {
	if j.chosen != nil && j.chosen.installing {
		return
	}
	j.status = JoinStatus{Moved: j.status.Moved, Refusal: j.status.Refusal}
	j.poll()
	j.followSets()
	j.dial()
	sure := j.sureOfSet()
	j.choose(least, sure)
	if j.status.Epoch = j.newest().Set().Epoch; j.chosen != nil {
		j.fetch(sure)
	}
}

// Reach returns who may connect: [Replica.Roster], or the newest members that joining has verified.
func (r *Replica) Reach() *Roster {
	if r.joiner != nil && len(r.joiner.eras) > 1 {
		return r.joiner.latest
	}
	if beyond := r.joinWatch.beyond; beyond != nil && beyond.Set.Epoch > r.epoch() {
		return beyond
	}
	return r.roster
}

// joinOutlasts reports whether a successor with a state must go on with the join.
func (r *Replica) joinOutlasts(state *chain.State) bool {
	j, tip := r.joiner, state.Tip()
	return j != nil && tip == r.state.Tip() && (j.chosen == nil || j.chosen.Block.Height > tip.Height)
}

// inheritJoin takes over from the replica that was installing a snapshot. If that has succeeded,
// or blocks have overtaken it, the node still reaches the newest members, and votes in no earlier
// epoch than theirs.
func (r *Replica) inheritJoin(old *Replica) {
	r.joinWatch, r.cfg.Join.Resume, r.out.Reach = old.joinWatch, nil, true
	switch j := old.joiner; {
	case j == nil:
	case r.cfg.joining:
		j.Replica, r.joiner, j.spoilt = r, j, j.spoilt || r.app.lost
	default:
		r.joinWatch.since, r.joinWatch.beyond, r.cfg.KnownEpoch = time.Time{}, j.latest, max(r.cfg.KnownEpoch, j.latest.Set.Epoch)
	}
}

// Joining returns how far joining from a snapshot has come.
func (r *Replica) Joining() JoinStatus {
	if r.joiner == nil {
		return JoinStatus{}
	}
	return r.joiner.status
}
