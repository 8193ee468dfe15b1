package store

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/snapshot"
)

// An Installation is a finished download that has been checked against its blocks.
type Installation struct {
	download *snapshot.Download
	part     *nodePart
	blocks   []*chain.Block // those that the store lacked, in order
}

// Prepare reads a download's node part through, and changes nothing. It is given the snapshot's
// block and those that ended an epoch past the store's last, in any order, with their certificates
// verified. The error wraps [ErrUnfit] if they do not go together.
func (s *Store) Prepare(d *snapshot.Download, blocks []*chain.Block) (*Installation, error) {
	if err := s.enter(); err != nil {
		return nil, err
	}
	defer s.leave()
	if err := d.Finish(); err != nil {
		return nil, err
	}
	in, err := s.prepare(d.Manifest(), d.Node(), blocks)
	if err != nil {
		return nil, fmt.Errorf("the snapshot after block %d: %w", d.Manifest().Block.Height, err)
	}
	in.download = d
	return in, nil
}

func (s *Store) prepare(m *snapshot.Manifest, node io.Reader, given []*chain.Block) (*Installation, error) {
	r, tip := &partReader{from: bufio.NewReader(node)}, s.Height()
	p := s.readNodePart(r)
	if r.err != nil {
		return nil, r.err
	}
	r.require(p.state.Tip() == m.Block, "its state is of another block")
	r.require(m.Block.Height > tip && m.Block.Height <= maxHeight, "the node has its block already")
	r.require(m.Digest == lastOr(p.digests), "it has two digests for its block")
	in, ends := &Installation{part: p}, p.state.EpochEnds()
	r.require(uint64(len(ends)) == p.state.Current().Set().Epoch, "it has lost count of the epochs")
	for i, height := range snapshotHeights(p.state) {
		if height <= tip {
			entry, err := s.blockEntry(height)
			r.require(err == nil && entry.EndsEpoch, fmt.Sprintf("block %d ended no epoch", height))
			continue
		}
		at := slices.IndexFunc(given, func(b *chain.Block) bool { return b.Height == height })
		if r.require(at >= 0, fmt.Sprintf("block %d is needed too", height)); r.err != nil {
			return nil, r.err
		}
		b, known := new(*given[at]), p.blocks[i]
		b.Repeats, b.ChainTime = known.repeats, known.time
		facts := blockEntry{blockFacts: blockFacts{Hash: b.Hash(), EndsEpoch: i < len(ends)}}
		r.require(facts.matches(b) && b.Epoch == uint64(i), fmt.Sprintf("block %d is not of the epoch that it says", height))
		r.require(lastOr(b.Repeats) < max(b.TxCount(), 1) && len(b.Repeats) <= b.TxCount(), "a list of repeats is too long")
		in.blocks = append(in.blocks, b)
	}
	if r.err != nil {
		return nil, r.err
	}
	b, first := lastOr(in.blocks), lastOr(p.blocks).firstTx
	r.require(b.ChainTime == p.state.ChainTime(), "it has two times for its block")
	own := appendEntries(nil, b)
	r.require(b.Hash() == m.Block.Hash, "it follows another block")
	r.require(b.NextSet == p.state.Current().Set().Hash(), "its members are not those that its block names")
	r.require((p.txs-first) == uint64(len(own)/entrySize), "it has lost count of its block's transactions")
	return in, s.readIDs(r, p, func(tx uint64, e *txEntry) error {
		var want txEntry
		if tx >= first && (!parseEntry(own[(tx-first)*entrySize:], &want) || want != *e) {
			return fmt.Errorf("%w: it has other transactions than its block", ErrUnfit)
		}
		return nil
	})
}

// lastOr returns a list's last item, or the zero value.
func lastOr[T any](list []T) (last T) {
	if len(list) > 0 {
		last = list[len(list)-1]
	}
	return last
}

// Install makes the snapshot's block the store's last and oldest, in one commit, and the
// download its snapshot. The batches that wait, the votes of later heights and the evidence stay.
// The store is then recovering. trusted, unless nil, is recorded as in a write.
// An error is like one of [Store.Commit].
func (s *Store) Install(in *Installation, trusted *chain.Checkpoint) error {
	if err := s.enter(); err != nil {
		return err
	}
	defer s.leave()
	err := in.download.Adopt(func() error {
		return s.update(func(c *change) error {
			if trusted != nil {
				c.set(kindTrusted.key(), appendFixed(nil, *trusted))
			}
			return s.install(c, in)
		})
	})
	if err != nil {
		return err
	}
	if err := s.sweep(); err != nil {
		s.log.Warn("the files of the blocks before the snapshot could not be removed", "error", err)
	}
	return nil
}

func (s *Store) install(c *change, in *Installation) error {
	p, tip := in.part, in.part.state.Tip().Height
	if tip <= s.head.Height || p.txs < s.head.Txs {
		return fmt.Errorf("the snapshot after block %d cannot follow block %d", tip, s.head.Height)
	}
	window, err := s.installIDs(c, in)
	if err != nil {
		return err
	}
	heights, held, from := snapshotHeights(p.state), s.head.Height, s.head.Oldest
	for _, kept := range heights {
		if from < kept && from <= held {
			_ = c.batch.DeleteRange(kindBlock.key(from), kindBlock.key(kept), nil) // see change.set
		}
		from = max(from, kept+1)
	}
	s.head.Height, s.head.Oldest, s.head.Txs, s.head.Guard.Recovering = tip, tip, p.txs, true
	for _, b := range in.blocks {
		if b.Height <= held { // it has come since Prepare
			continue
		}
		batches, err := s.takeBatches(c, b)
		if err != nil {
			return err
		}
		facts := blockFacts{Hash: b.Hash(), FirstTx: p.blocks[slices.Index(heights, b.Height)].firstTx, EndsEpoch: b.NewSet != nil}
		if err := s.putOutline(c, outlineRecord{batches, b.Outline()}, blockEntry{blockFacts: facts, repeats: b.Repeats, time: b.ChainTime}); err != nil {
			return err
		}
	}
	for _, height := range slices.Collect(maps.Keys(s.open.heights)) {
		if height <= tip {
			s.open.closeHeight(c, height)
		}
	}
	c.set(kindState.key(), p.state.Encode())
	for i, digest := range p.digests {
		s.digests.put(c, chain.Checkpoint{Height: tip + uint64(i+1) - uint64(len(p.digests)), Hash: digest})
	}
	s.window.replace(window)
	return nil
}

// installIDs writes those that ids/ lacks where they belong, which may leave a gap, and returns
// their window. Until the commit they lie past the stream's end, and count for nothing.
func (s *Store) installIDs(c *change, in *Installation) (*window, error) {
	r := &partReader{from: bufio.NewReader(in.download.Node())}
	p := s.readNodePart(r)
	if r.err != nil {
		return nil, r.err
	}
	start := s.windowStart(p.txs)
	w := newWindow(s.limits.RepeatWindow, start, int(p.txs-start), s.window.fingerprint)
	data := make([]byte, 0, entryRead*entrySize)
	err := s.readIDs(r, p, func(tx uint64, e *txEntry) error {
		if tx >= start {
			w.add(w.fingerprint(e.id), e.place)
		}
		if tx < s.head.Txs {
			return nil
		}
		if data = appendEntry(data, e); len(data) < cap(data) && tx+1 < p.txs {
			return nil
		}
		full := data
		data = data[:0]
		return errors.Join(s.ids.writeAt(full, (tx+1)*entrySize-uint64(len(full))), closing(s.ctx))
	})
	s.ids.end = p.txs * entrySize
	return w, cmp.Or(err, s.ids.syncAll(c))
}

// replace takes over the content of another window, which has the same size and fingerprints.
func (w *window) replace(other *window) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.base, w.ring, w.next, w.count, w.added = other.base, other.ring, other.next, other.count, other.added
	w.buckets, w.stretches = other.buckets, other.stretches
}
