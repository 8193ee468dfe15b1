package sim

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/replica"
	"github.com/coincide-bft/coincide/internal/snapshot"
)

const (
	snapshotBlocks = 2 // between snapshots
	snapshotsKept  = 2
	firstPruning   = 2 * snapshotBlocks // a height by which block 1 is gone
	// snapshotHold is how long an older snapshot outlasts a peer's last request.
	snapshotHold = 10_000
	maxAppChunks = 24
)

// A saved snapshot has no content: a chunk is its hash.
type saved struct {
	*snapshot.Manifest
	heldUntil int
}

// A partial snapshot is on disk, and outlives a power cut.
type partial struct {
	*snapshot.Manifest
	have []bool
}

// varying reports whether the members' snapshots differ from each other.
func (w *world) varying() bool { return w.cfg.Seed%3 == 0 }

// manifestOf returns the manifest after a block, as a node makes it. With a lie, the
// application's part is not the state after that block.
func (w *world) manifestOf(l *prefix, maker *node, lie bool) *snapshot.Manifest {
	part := func(chunks int, what ...any) (p snapshot.Part) {
		for i := range chunks {
			p.Chunks = append(p.Chunks, sha256.Sum256(fmt.Append(nil, l.height, i, what)))
		}
		p.Size = uint64(chunks)*snapshot.ChunkBytes - 1
		return p
	}
	m, salt := &snapshot.Manifest{Block: l.state.Tip(), Digest: l.hash(), Varies: w.varying()}, 0
	if m.Varies {
		salt = maker.id
	}
	m.Node, m.App = part(2), part(1+int(w.cfg.Seed%maxAppChunks), salt, lie)
	return m
}

// sound reports whether a manifest's parts are the state after a block of the chain.
func (w *world) sound(m *snapshot.Manifest) bool {
	l, id := w.prefixes[m.Block.Hash], m.Hash()
	return l != nil && slices.ContainsFunc(w.nodes, func(n *node) bool { return w.manifestOf(l, n, false).Hash() == id })
}

func (h *host) snapshotSchedule() (s replica.Snapshots) {
	if h.w.cfg.Prune {
		s.Blocks = snapshotBlocks
	}
	if last := h.disk.lastSnapshot(); last != nil {
		s.Last = last.height
	}
	return s
}

func (h *host) joinConfig() (cfg replica.JoinConfig) {
	if h.w.cfg.Prune {
		cfg.Genesis, cfg.MaxVarying = h.w.genesis, maxAppChunks*snapshot.ChunkBytes
	}
	if h.disk.partial != nil {
		cfg.Resume = h.disk.partial.Manifest
	}
	return cfg
}

func (d *disk) lastSnapshot() *prefix {
	if len(d.snapshots) == 0 {
		return nil
	}
	return d.tip.at(d.snapshots[len(d.snapshots)-1].Block.Height)
}

func (d *disk) snapshot(height uint64) *saved {
	for i := range d.snapshots {
		if d.snapshots[i].Block.Height == height {
			return &d.snapshots[i]
		}
	}
	return nil
}

// catchUpApp restores an application that needs blocks which are pruned.
func (h *host) catchUpApp() {
	if h.app.tip.height+1 < h.disk.Oldest() {
		h.app.tip = h.disk.lastSnapshot()
	}
}

// freeze makes a snapshot, and prunes the blocks before the first that is kept.
func (h *host) freeze(s *replica.Snapshot) {
	w, d := h.w, &h.disk
	if tip := h.app.tip; s.State.Tip() != tip.state.Tip() || s.Digest() != tip.hash() {
		w.fail(Invalid, "%v makes a snapshot of block %d, but its application is at %d", h, s.State.Tip().Height, tip.height)
	}
	if last := d.lastSnapshot(); last == nil || last.height < h.app.tip.height {
		d.snapshots = append(d.snapshots, saved{Manifest: w.manifestOf(h.app.tip, h.node, false)})
	}
	h.replica.Frozen()
	h.replica.SnapshotEnded(1)
	for len(d.snapshots) > snapshotsKept && d.snapshots[0].heldUntil < w.queue.now {
		d.snapshots = d.snapshots[1:]
	}
	beforeKept := d.tip.height - min(d.tip.height, cmp.Or(d.keep, chain.MaxOverlap))
	d.pruned = max(d.pruned, min(d.snapshots[0].Block.Height-1, beforeKept, w.mayPrune()))
}

// mayPrune returns the last block that may go. While members change, a founder that merely lags
// is not left behind: too few of the new set might have a snapshot to vouch for.
func (w *world) mayPrune() uint64 {
	last := w.newest.height
	for _, n := range w.root.members {
		if w.cfg.Change != NoChange && !n.faulty && !n.host.wiped {
			last = min(last, n.host.disk.tip.height)
		}
	}
	return last
}

// download opens what the replica has chosen, which must be what correct members vouch for.
func (h *host) download(m *snapshot.Manifest) {
	w, d := h.w, &h.disk
	if l := w.prefixes[m.Block.Hash]; l == nil || w.manifestOf(l, h.node, false).CommonHash() != m.CommonHash() {
		w.fail(Invalid, "%v fetches a false snapshot of block %d", h, m.Block.Height)
		return
	}
	if d.partial == nil || d.partial.Hash() != m.Hash() {
		d.partial = &partial{m, make([]bool, m.Chunks())}
	}
	var missing []int
	for chunk, has := range d.partial.have {
		if !has {
			missing = append(missing, chunk)
		}
	}
	w.log(h.node, "fetches %d chunks of the snapshot of block %d", len(missing), m.Block.Height)
	h.at().Downloading(m, missing)
}

func (h *host) install(install *replica.Install) {
	w, d, m := h.w, &h.disk, install.Manifest
	l := w.prefixes[m.Block.Hash]
	ends := slices.DeleteFunc(l.state.EpochEnds(), func(end uint64) bool { return end <= d.tip.height || end == l.height })
	switch {
	case d.partial.Hash() != m.Hash() || slices.Contains(d.partial.have, false):
		w.fail(Invalid, "%v installs the snapshot of block %d without all of it", h, l.height)
	case install.Block.Hash() != l.hash() || len(install.Ends) < len(ends):
		w.fail(Invalid, "%v installs the snapshot of block %d without the blocks that go with it", h, l.height)
	case !w.sound(m):
		w.log(h.node, "has an application that refuses the snapshot of block %d", l.height)
		h.at().InstallRefused(errors.New("its digest is not the certified one"), true)
	default:
		h.retired = true
		h.at().Retire(func() { h.later(w.lag(), func() { h.succeed(l, m) }) })
	}
}

// succeed puts a snapshot in the place of the disk's blocks, and a new replica in the old one's.
func (h *host) succeed(l *prefix, m *snapshot.Manifest) {
	w, d := h.w, &h.disk
	if h.app.tip = l; w.mayCut(h.node) {
		return
	}
	if d.tip.height < l.height {
		d.tip, d.pruned, d.snapshots, d.guard.Recovering = l, l.height-1, []saved{{Manifest: m}}, true
		d.forgetThrough(l.height)
		for back := l; back.height > 0 && back.height+uint64(l.rules.Limits.DigestLag) > l.height; back = back.parent {
			d.digests[back.height] = back.hash()
		}
		w.log(h.node, "joins from the snapshot of block %d", l.height)
		if !h.faulty {
			w.report.Joins++
		}
	}
	if d.partial = nil; w.mayCut(h.node) {
		return
	}
	h.standAt(d.tip)
	h.replica = must(h.replica.Successor(d.tip.state.Clone(), d.recovered(), h.app.found(w), h.snapshotSchedule(), w.now))
	h.retired, h.questions = false, nil
	h.setDone(l.height >= w.goal)
	w.resubmit(h.node, false)
	if h.faulty {
		h.skipGuard()
	}
}

func chunkHash(m *snapshot.Manifest, chunk int) chain.Hash {
	return slices.Concat(m.Node.Chunks, m.App.Chunks)[chunk]
}
