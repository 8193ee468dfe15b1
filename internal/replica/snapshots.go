package replica

import (
	"math/bits"
	"time"

	"github.com/coincide-bft/coincide/chain"
)

const (
	// Past its first freeBytes, a snapshot is written at most as often as makes snapshotRate.
	// That goes by what members have alike, so that they pass over the same heights.
	snapshotRate = 4 << 20 // bytes a second
	freeBytes    = 1 << 20
	// One that took longer than slowSnapshot is also followed by a rest, so that making them
	// takes one part in snapshotShare of the time.
	slowSnapshot  = time.Second
	snapshotShare = 4
	// The application waits for a small snapshot until that has taken this long, rather than
	// pass over the next. Members of a chain that falls idle then have the same ones.
	smallSnapshot = 500 * time.Millisecond
	// maxPlanned bounds the states that wait for an application that lags.
	maxPlanned = 8
)

// Snapshots says when the node makes them.
type Snapshots struct {
	Blocks uint64 // at multiples of this; never if it is 0
	// Last and Bytes are the height and the size of the node's latest, or 0.
	Last, Bytes uint64
}

// Snapshot is the replica's share of one.
type Snapshot struct {
	State   *chain.State // after the block
	Digests []chain.Hash // the application's last DigestLag, oldest first; none with [NoApp]
}

// Digest returns the application's after the snapshot's block.
func (s *Snapshot) Digest() chain.Hash {
	if len(s.Digests) == 0 {
		return chain.Hash{}
	}
	return s.Digests[len(s.Digests)-1]
}

// A schedule picks the heights of snapshots. Where the multiples of Blocks come too often, it
// takes those of twice, four times or eight times Blocks, and so on. The heights that a slower
// member takes are then among those of a faster one.
type schedule struct {
	Snapshots
	passed  [64]time.Time // when the last multiple of Blocks<<i was committed, or the node started
	planned []*chain.State
	began   time.Time     // of the one that is being written; zero if none is
	took    time.Duration // by the last
}

func (s *schedule) start(cfg Snapshots, state *chain.State, now time.Time) {
	s.Snapshots = cfg
	s.pass(len(s.passed)-1, now)
	if tip := state.Tip().Height; s.Blocks != 0 && tip%s.Blocks == 0 && tip > s.Last {
		s.planned = append(s.planned, state.Clone())
	}
}

// gap returns how long the chain must take from one snapshot's height to the next.
func (s *schedule) gap() time.Duration {
	gap := time.Duration((s.Bytes-min(s.Bytes, freeBytes))*1000/snapshotRate) * time.Millisecond
	if s.took > slowSnapshot {
		gap = max(gap, snapshotShare*s.took)
	}
	return gap
}

// due reports whether a block that is committed now is one for a snapshot.
func (s *schedule) due(height uint64, now time.Time) bool {
	if s.Blocks == 0 || height%s.Blocks != 0 {
		return false
	}
	level := bits.TrailingZeros64(height / s.Blocks)
	defer s.pass(level, now)
	return now.Sub(s.passed[level]) >= s.gap()
}

func (s *schedule) pass(level int, now time.Time) {
	for i := range level + 1 {
		s.passed[i] = now
	}
}

// committed keeps the state after a block, if a snapshot is due there.
func (s *schedule) committed(state *chain.State, now time.Time) {
	if s.due(state.Tip().Height, now) {
		s.planned = append(s.planned[max(len(s.planned)+1-maxPlanned, 0):], state.Clone())
	}
}

// freeze asks for a snapshot if the application is at a height for one, and reports whether
// it must not go on yet.
func (r *Replica) freeze() (wait bool) {
	s, a := &r.schedule, &r.app
	for len(s.planned) > 0 && s.planned[0].Tip().Height < a.applied {
		s.planned = s.planned[1:]
	}
	if len(s.planned) == 0 || s.planned[0].Tip().Height != a.applied || a.applied > r.shown() || !a.calledAt.IsZero() {
		return false
	}
	if !s.began.IsZero() {
		return s.gap() == 0 && !r.out.due(s.began.Add(smallSnapshot))
	}
	snapshot := &Snapshot{State: s.planned[0]}
	s.planned = s.planned[1:]
	for height := a.applied + 1 - min(a.lag, a.applied); height <= a.applied && a.Kind != NoApp; height++ {
		digest, known := a.digests[height]
		if !known {
			return false
		}
		snapshot.Digests = append(snapshot.Digests, digest)
	}
	s.began = r.out.now
	a.give(Call{Kind: Freeze, Height: a.applied, Snapshot: snapshot})
	return true
}

// Frozen says that the application may go on. [Replica.SnapshotEnded] must follow.
func (r *Replica) Frozen() { r.app.answered() }

// SnapshotGrew says that the snapshot which is being written has so many bytes already. The
// application does not wait for one that has turned out to be large.
func (r *Replica) SnapshotGrew(bytes uint64) { r.schedule.Bytes = max(r.schedule.Bytes, bytes) }

// SnapshotEnded gives the size of the snapshot that was asked for, or 0 if none came of it.
func (r *Replica) SnapshotEnded(bytes uint64) {
	s := &r.schedule
	if s.began, s.took = (time.Time{}), r.out.now.Sub(s.began); bytes > 0 {
		s.Bytes = bytes
	}
}
