package node

import (
	"bytes"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/replica"
	"github.com/coincide-bft/coincide/internal/snapshot"
)

var ErrSnapshotRefused, ErrSnapshotUnfit = errSnapshotRefused, errSnapshotUnfit

func (n *Node) Snapshots() *snapshot.Folder { return n.store.Snapshots() }

func (c *Config) SnapshotInterval() uint64 { return c.snapshotInterval() }

// RestoreFrom takes another node's latest snapshot without the network. A certified digest
// is taken on its word.
func (n *Node) RestoreFrom(source *Node, change ...func(blocks []*chain.Block, digest *chain.Hash)) error {
	m := source.Snapshots().List()[0]
	d, err := n.Snapshots().Download(m)
	if err != nil {
		return err
	}
	for _, chunk := range d.Missing() {
		data, err := source.Snapshots().Chunk(m.Block.Height, chunk)
		if err == nil {
			err = d.Put(chunk, bytes.Clone(data))
		}
		if err != nil {
			return err
		}
	}
	var heights []uint64
	source.read(func(r *replica.Replica) { heights = r.State().EpochEnds() })
	var blocks []*chain.Block
	for _, height := range append(heights, m.Block.Height) {
		b, err := source.store.Block(height)
		if err != nil {
			return err
		}
		blocks = append(blocks, b.Outline().Block(b.Batches))
	}
	digest := m.Digest
	for _, f := range change {
		f(blocks, &digest)
	}
	return n.restoreSnapshot(restoration{Download: d, Block: blocks[len(heights)], EpochEnds: blocks[:len(heights)], Digest: &digest})
}
