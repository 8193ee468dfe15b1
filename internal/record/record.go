// Package record has what a node writes to disk and reads back, as plain values. The
// replica makes them; package store, or the simulator, keeps them.
package record

import "github.com/coincide-bft/coincide/chain"

// Write is a change to the disk. Its parts apply in the order of the fields.
type Write struct {
	// Batches are kept until they are in a block or dropped. One that is on disk
	// already costs nothing.
	Batches []*chain.Batch
	// Height is that of Votes, Bodies and Named, which are ignored if it has its block.
	Height uint64
	Votes  []*chain.Verified
	// Bodies that are on disk already, for this height, cost nothing.
	Bodies []chain.Body
	// Named are the batches of Bodies. They are kept as Batches are, even if an earlier
	// block holds them.
	Named []*chain.Batch
	// Block is of the next height. The store sets its Repeats, stores those of its
	// batches that are not there, and deletes the votes and bodies up to its height.
	Block *chain.Block
	// State goes with Block, and comes back in [Recovered].
	State []byte
	// Drop has the ids of batches that will never be in a block. Unknown ones
	// are ignored, and no block loses one.
	Drop []chain.Hash
	// Digest is the application's after a block. The latest DigestLag+1 are kept.
	Digest *chain.Checkpoint
	// Results are kept as long as their block is.
	Results *Results
	// Evidence is kept once for a slot, and at most 16 times for a member and epoch.
	Evidence []chain.Evidence
	Guard    *Guard
	// Trusted is a block that this history holds. The latest one outlasts pruning.
	Trusted *chain.Checkpoint
}

// Results are what the application made of a stored block's transactions.
type Results struct {
	Height uint64
	Data   []byte // see [EncodeResults]
}

// Guard keeps a node that may have lost votes from contradicting them.
type Guard struct {
	Recovering    bool   // the data is new or restored, so the node may have votes that it does not know of
	SilentThrough uint64 // it signs nothing up to this height
}

// Recovered is what a node needs to go on where it stopped.
type Recovered struct {
	State   []byte         // that came with the last block; nil if there is none
	Votes   []chain.Vote   // of the heights past the last block, in the order written
	Bodies  []chain.Body   // likewise
	Batches []*chain.Batch // written, and neither in a block nor dropped; in the order written
	// Recent is the last blocks, oldest first: as many as heights may overlap, if they do.
	Recent  []*chain.Block
	Guard   Guard
	Trusted chain.Checkpoint // zero if none was written
}
