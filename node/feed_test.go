package node

import (
	"slices"
	"testing"

	"github.com/coincide-bft/coincide/chain"
)

func TestFeedLetsGoOfAppliedBlocks(t *testing.T) {
	f := newFeed(chain.Checkpoint{}, 0, nil)
	for height := range uint64(4) {
		f.publish(&chain.Block{Header: chain.Header{Height: height + 1}})
	}
	for i, want := range [][]uint64{{1, 2, 3, 4}, {1, 2, 3, 4}, {2, 3, 4}, {3, 4}} {
		f.markApplied(f.cached(uint64(i+1)), nil)
		kept := slices.DeleteFunc([]uint64{1, 2, 3, 4}, func(height uint64) bool { return f.cached(height) == nil })
		if !slices.Equal(kept, want) {
			t.Errorf("with %d applied, it keeps %v, want %v", i+1, kept, want)
		}
	}
}
