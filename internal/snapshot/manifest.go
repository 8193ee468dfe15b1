// Package snapshot has the format of a snapshot, and the folder in which a node keeps its own
// and those that it is fetching.
package snapshot

import "github.com/coincide-bft/coincide/chain"

// ChunkBytes is the size of every chunk but a part's last.
const ChunkBytes = 1 << 20

// Manifest describes the snapshot after one block. Chunks are numbered through Node and then App.
type Manifest struct {
	Block chain.Checkpoint
	// Digest is the application's after Block.
	Digest chain.Hash
	// Node is the chain's state, the last digests and the window for repeats. Every correct
	// node has the same bytes.
	Node Part
	// App is the application's state, and is empty without one.
	App Part
	// Varies says that App differs from node to node.
	Varies bool
}

// Part is a run of bytes, cut into chunks.
type Part struct {
	Size   uint64
	Chunks []chain.Hash // the SHA-256 of each
}
