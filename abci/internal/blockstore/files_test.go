package blockstore

import (
	"bytes"
	"errors"
	"log/slog"
	"os"
	"strings"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
)

func TestLargeBlocksAreKeptInFiles(t *testing.T) {
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	dir, log := t.TempDir(), slog.New(slog.DiscardHandler)
	s, err := Open(dir, log)
	check(err)
	defer func() { check(s.Close()) }()
	none, err := NewValidators(nil)
	check(err)
	state := func(height int64) *State {
		return NewState(Summary{Header: cmtproto.Header{Height: height}}, [3]*Validators{none, none, none})
	}
	content := func(height int64, salt byte) []byte { // height 2 is small
		return bytes.Repeat([]byte{byte(height), salt}, map[bool]int{true: 1, false: leastFileBytes}[height == 2])
	}
	check(os.WriteFile(s.files.path(1), make([]byte, 1<<20), 0o600)) // as a crash leaves it
	if _, err := s.Block(1); !errors.Is(err, ErrNotFound) {
		t.Fatalf("a file without a record gave %v", err)
	}
	for height := int64(1); height <= 4; height++ {
		b := Block{RequestFinalizeBlock: abci.RequestFinalizeBlock{Txs: [][]byte{content(height, 'b')}}}
		check(s.Append(&Executed{Block: b.Encode(), Results: &abci.ResponseFinalizeBlock{AppHash: content(height, 'r')}, Before: state(height - 1), After: state(height)}))
	}
	for height := int64(1); height <= 4; height++ {
		b, err := s.Block(height)
		check(err)
		r, err := s.Results(height)
		check(err)
		if !bytes.Equal(b.Txs[0], content(height, 'b')) || !bytes.Equal(r.AppHash, content(height, 'r')) || s.files.any(height, height+1) == (height == 2) {
			t.Errorf("height %d has changed, or is in the wrong place", height)
		}
	}

	check(s.Prune(4))
	if _, err := s.Results(3); !errors.Is(err, ErrNotFound) || s.files.any(1, 4) {
		t.Errorf("pruning left a file, or a block: %v", err)
	}
	check(os.WriteFile(s.files.path(3), nil, 0o600)) // as a crash while pruning leaves it
	check(s.Close())
	s, err = Open(dir, log)
	check(err)
	if _, err := s.Block(4); err != nil || s.files.any(1, 4) {
		t.Errorf("opening left a pruned file, or lost a block: %v", err)
	}

	data, err := os.ReadFile(s.files.path(4))
	check(err)
	data[len(data)-1] ^= 1
	check(os.WriteFile(s.files.path(4), data, 0o600))
	if _, err := s.Results(4); err == nil || !strings.Contains(err.Error(), "damaged") {
		t.Errorf("a damaged file gave %v", err)
	}
}
