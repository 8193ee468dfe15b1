// Package replica is all that decides what a node sends, stores and waits for. It has
// no lock, goroutine, socket, file or clock, so the node and the simulator run the same
// code, and one seed replays a run.
//
// A driver tells a [Replica] the time with SetTime, gives it any number of events, calls
// Advance, and carries out the [Effects] that come back. It checks signatures first, with
// the verifier that the replica hands out for a vote, a batch or a block that it needs.
//
// One rule holds for every timer here: only the node's own steps count as progress, so
// nothing that a peer sends can put a timer off.
package replica

import (
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/coincide-bft/coincide/agreement"
	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/mempool"
	"github.com/coincide-bft/coincide/internal/record"
	"github.com/coincide-bft/coincide/internal/wire"
)

// Config is what a replica starts from.
type Config struct {
	Signer    chain.Signer
	Self      wire.Peer
	Directory *Directory
	Rand      *rand.Rand
	Patient   bool // it may hold a vote back briefly for the fast path's sake, and a later height for the CPU's

	State   *chain.State // after the last stored block; the replica changes it
	Saved   record.Recovered
	History History
	App     App

	// Trust is a block that the history must hold. Nothing is signed or applied before it.
	Trust *chain.Checkpoint
	// HaltHeight, unless it is 0 or past, is the last block that the node commits.
	HaltHeight uint64
	// KeepBlocks, unless it is 0, is how many of the latest blocks pruning leaves.
	KeepBlocks uint64
	Snapshots  Snapshots
	// KnownEpoch is the latest that the node has ever reached, as noted outside its data.
	KnownEpoch uint64
	// Contacts are the other peers that the operator has named.
	Contacts []wire.Peer
	Join     JoinConfig

	joining bool // it takes over a join, so a snapshot will repair an application that blocks cannot
}

// History answers from memory for what is on disk.
type History interface {
	// Committed reports whether a transaction is in the window for repeats.
	Committed(tx chain.Hash) bool
	// Oldest returns the height from which all blocks are kept.
	Oldest() uint64
	// Digest returns the application's after a block, if it was recorded.
	Digest(height uint64) (chain.Hash, bool)
}

// Replica is one node's part in a chain. It is not safe for concurrent use.
type Replica struct {
	cfg   Config
	key   chain.PublicKey
	out   output
	began time.Time

	clockOffset time.Duration

	state  *chain.State
	roster *Roster
	recent recent
	stored uint64 // the last block on disk

	heights    []*height        // that are open, from the one after the tip on
	height     *height          // the first of them
	nextVoting time.Time        // before which the node does not begin to vote in another
	took       [2]time.Duration // how long the last two heights took that the node started
	nextProbe  time.Time
	deferral   deferral
	early      agreement.Early
	bodies     map[uint64]map[chain.Hash]chain.Body // by height, from the tip on, and by root

	pool      *mempool.Pool
	own       own
	uplink    uplink
	inventory inventory
	reporter  reporter
	requests  requests
	origins   origins

	tenure    tenure
	peers     peers
	repair    repair
	syncer    syncer
	guard     guard
	joiner    *joiner // nil unless it is joining from a snapshot
	joinWatch joinWatch
	app       application
	stopped   bool

	schedule schedule
}

// New takes up the work that cfg.Saved records. The first Advance sends the node's
// stored votes again.
func New(cfg Config, now time.Time) (*Replica, error) {
	tip := cfg.State.Tip().Height
	r := &Replica{
		cfg: cfg, key: cfg.Signer.SigningPublic(), out: output{now: now}, began: now, state: cfg.State, stored: tip,
		bodies: map[uint64]map[chain.Hash]chain.Body{}, pool: mempool.NewPool(cfg.State),
		guard: newGuard(cfg.Saved.Guard, now), tenure: tenure{servedThrough: tip}, repair: repair{nextTip: now.Add(idleTips)},
	}
	r.cfg.Saved = record.Recovered{}
	r.roster = cfg.Directory.roster(r.state)
	r.uplink = uplink{out: &r.out, peers: &r.peers, window: window{size: firstWindow, since: now}}
	r.countPeers()
	r.syncer = syncer{out: &r.out, peers: &r.peers, rand: cfg.Rand}
	r.schedule.start(cfg.Snapshots, r.state, now)
	if err := r.app.start(&cfg, &r.out); err != nil {
		return nil, err
	}
	if err := r.restore(cfg.Saved); err != nil {
		return nil, fmt.Errorf("the record of this node's votes: %w", err)
	}
	return r, nil
}

func (r *Replica) restore(saved record.Recovered) error {
	votes, last := map[uint64][]*chain.Verified{}, r.lastStartable()
	for _, vote := range saved.Votes {
		v, err := r.state.Current().Vote(vote)
		if err != nil {
			return err
		}
		if v.Height > r.stored+chain.MaxOverlap {
			return fmt.Errorf("it has a vote of height %d, but the last block is %d", v.Height, r.stored)
		}
		votes[v.Height], last = append(votes[v.Height], v), max(last, v.Height)
	}
	for _, b := range saved.Recent {
		r.recent.add(b, r.rules().Overlap)
	}
	outbox := mempool.OutboxConfig{
		ChainID: r.state.Current().ChainID(), Signer: r.cfg.Signer,
		Sequence: r.state.Sequence(r.key), Committed: r.cfg.History.Committed, Rand: r.cfg.Rand,
	}
	for _, b := range saved.Batches {
		if b.Origin() == r.key {
			outbox.Stored = append(outbox.Stored, b)
		}
		if b.Origin() == r.key || !r.pool.Add(b) {
			r.pool.Keep(b) // a stored vote may name it
		} else {
			r.inventory.hold(b, r.out.now)
		}
	}
	r.own.Outbox = mempool.NewOutbox(outbox)
	r.own.Resize(r.limits(), r.committee().N)
	r.enter(last, votes)
	for _, body := range saved.Bodies {
		root := body.Root()
		for _, h := range r.heights {
			r.keepBody(h.number, root, body)
		}
	}
	for _, h := range r.heights { // a block may come before the node votes in them again
		for _, v := range votes[h.number] {
			if p := r.votedFor(h, v); p != nil {
				r.gather(p)
			}
		}
	}
	return nil
}

// SetTime tells the time of the events that follow.
func (r *Replica) SetTime(now time.Time) { r.out.now = now }

// Durable says that so many more of the writes are on disk, in their order.
func (r *Replica) Durable(writes int) { r.out.durable(writes) }

// Stop silences a node that has failed. It still answers for what it holds.
func (r *Replica) Stop() { r.stopped = true }

func (r *Replica) fail(err error) {
	if !r.stopped {
		r.stopped, r.out.Failure = true, err
	}
}

// Advance does all that the events and the time have made possible.
func (r *Replica) Advance() Effects {
	if !r.stopped {
		r.release()
		for r.decide(); r.takeRecalled(); {
			r.decide() // so that a silence is on disk before the guard is gone
		}
		if !r.halted() {
			r.catchUp()
		}
		if r.liftGuard() {
			r.decide()
		}
	}
	if !r.stopped {
		r.recall()
		r.followStanding()
		r.seal()
		if !r.freeze() {
			r.app.call(r.shown(), r.height.number)
		}
		r.runRepair()
		r.runRequests()
		r.report()
		r.flushSecond()
		r.probeLinks()
	}
	return r.out.take()
}

// State returns the chain's state, with the blocks that are not yet on disk. The caller
// must not change it.
func (r *Replica) State() *chain.State { return r.state }
