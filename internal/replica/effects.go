package replica

import (
	"time"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/mempool"
	"github.com/coincide-bft/coincide/internal/record"
	"github.com/coincide-bft/coincide/internal/snapshot"
	"github.com/coincide-bft/coincide/internal/wire"
)

// Effects is what a driver must do. Only the writes have an order: all else is given out
// once the writes that it depends on are durable. Any message may be lost.
type Effects struct {
	// Writes go to disk after all earlier ones. Answer with [Replica.Durable].
	Writes []record.Write

	Publish []Publication // the node's own votes, for every member
	Send    []Envelope
	Push    []Push
	Fetch   []Fetch // each is answered with [Replica.NeedsBlock] and ends with [Replica.FetchEnded]
	Cancel  []FetchID
	Dial    []wire.Peer
	Ban     []Ban
	Roster  *Roster // who may connect from now on, if that has changed

	Ask      []Ask // to join from a snapshot, as are the next four
	Unask    []AskID
	Reach    bool               // [Replica.Reach] has changed
	Download *snapshot.Manifest // is to be fetched. Answer with [Replica.Downloading]
	Install  *Install           // ends this replica, or is answered with [Replica.InstallRefused] or [Replica.Downloading]

	Call     *Call          // to the application; there is one at a time
	Stored   []*chain.Block // final and on disk, so that clients may see them
	Accepted mempool.Serial // the submissions up to this one are on disk; 0 for no news
	Fresh    Fresh          // zero for no news

	// Wake is when to call Advance if nothing happens before; zero for never.
	Wake time.Time
	// Failure is why the replica has stopped. It is given once.
	Failure error

	News
}

// News is for the log and the metrics. Nothing depends on it.
type News struct {
	Offered   []*chain.Batch // the node's own
	Convicted []Conviction
	Decided   []Decided
	Repairs   int
	Silenced  uint64 // it met a vote of its own that it had no record of, at this height
	Pruned    uint64 // the peers lack the next block, and have those from this one on
	Voting    bool   // the guard is lifted
	Role      Role   // if that has changed

	ClockBehind time.Duration // a block shows the wall clock to be behind by at least this
}

// Fresh answers the calls of [Replica.AskFresh] up to one with a block that is on disk.
type Fresh struct {
	Through mempool.Question
	Height  uint64
}

// Publication is a vote to gossip and, with a FIRST, perhaps its body.
type Publication struct {
	Vote *chain.Verified
	Body *chain.Body
}

// Envelope is a message for one peer.
type Envelope struct {
	To wire.Peer
	wire.Message
}

// Push is a batch for one peer.
type Push struct {
	To    wire.Peer
	Batch *chain.Batch
}

// Ban names a peer that sent what no correct node sends.
type Ban struct {
	Peer   wire.Peer
	Reason error
}

// Conviction is evidence of equivocation, with the name of its signer.
type Conviction struct {
	Name string
	chain.Evidence
}

// Decided describes a height that the node ended by the votes that it held.
type Decided struct {
	Height uint64
	Rounds int           // of binary agreement
	Took   time.Duration // zero if it never waited
}
