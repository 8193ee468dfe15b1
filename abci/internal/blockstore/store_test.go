package blockstore

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"os"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/crypto/ed25519"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"

	"github.com/coincide-bft/coincide/chain"
)

var writeFixture = flag.Bool("write-fixture", false, "make testdata/format1, which must never change once it is released")

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func open(t *testing.T, dir string) *Store {
	s := must(Open(dir, slog.New(slog.DiscardHandler)))
	t.Cleanup(func() { check(s.Close()) })
	return s
}

// The validators change at every third height.
func validatorsAt(height int64) *Validators {
	return must(NewValidators([]abci.ValidatorUpdate{types.TM2PB.NewValidatorUpdate(ed25519.GenPrivKeyFromSecret(nil).PubKey(), 1+height/3)}))
}

func stateAt(height int64) *State {
	return NewState(Summary{
		Link: Link{Previous: chain.Hash{1}, Block: chain.Hash{2}}, ChainHeight: uint64(2 * height),
		Header: cmtproto.Header{Height: height, Time: time.Unix(height, 0).UTC(), AppHash: []byte{byte(height)}},
		Params: cmtproto.ConsensusParams{Block: &cmtproto.BlockParams{MaxBytes: 1000}},
	}, [3]*Validators{validatorsAt(height), validatorsAt(height + 1), validatorsAt(height + 2)})
}

// Every fourth block is large.
func executedAt(height int64) *Executed {
	b := Block{ChainHeight: uint64(2 * height), RequestFinalizeBlock: abci.RequestFinalizeBlock{Height: height, Txs: [][]byte{fmt.Append(nil, height)}}}
	if height%4 == 0 {
		b.Txs[0] = bytes.Repeat(b.Txs[0], leastFileBytes)
	}
	return &Executed{
		Block: b.Encode(), Results: &abci.ResponseFinalizeBlock{AppHash: []byte{byte(height)}}, Before: stateAt(height - 1), After: stateAt(height),
		Leftovers: Leftovers{{byte(height)}: {byte(height)}, {byte(height - 1)}: nil},
	}
}

func fill(s *Store, from, to int64) {
	for height := from; height <= to; height++ {
		check(s.Append(executedAt(height)))
	}
}

func wantBlocks(t *testing.T, s *Store, base, last int64) {
	t.Helper()
	if head := s.Head(); head.Base != base || head.Height != last {
		t.Fatalf("the head is %+v, and should hold %d to %d", head, base, last)
	}
	for height := int64(0); height <= last+1; height++ {
		state, err := s.State(height)
		if held := height >= base-1 && height <= last; held && (err != nil || state.Digest() != stateAt(height).Digest()) || !held && !errors.Is(err, ErrNotFound) {
			t.Errorf("of %d to %d, the state at %d is %v, %v", base, last, height, state, err)
		}
		block, errBlock := s.Block(height)
		results, errResults := s.Results(height)
		if height < base || height > last {
			if !errors.Is(errBlock, ErrNotFound) || !errors.Is(errResults, ErrNotFound) {
				t.Errorf("of %d to %d, block %d gives %v and %v", base, last, height, errBlock, errResults)
			}
		} else if check(errors.Join(errBlock, errResults)); !bytes.Equal(block.Encode(), executedAt(height).Block) || results.AppHash[0] != byte(height) {
			t.Errorf("block %d has changed", height)
		}
	}
}

func TestPruningKeepsWhatLaterBlocksNeed(t *testing.T) {
	s := open(t, t.TempDir())
	fill(s, 1, 10)
	base := int64(1)
	for _, retain := range []int64{-5, 0, 1, 2, 3, 4, 2, 8, 10, 1 << 40} {
		check(s.Prune(retain))
		base = max(base, min(retain, 10))
		wantBlocks(t, s, base, 10)
	}
	fill(s, 11, 12)
	wantBlocks(t, s, 10, 12)
}

func TestARestoreSurvivesARestart(t *testing.T) {
	dir := t.TempDir()
	s := must(Open(dir, slog.New(slog.DiscardHandler)))
	check(errors.Join(s.BeginRestore(stateAt(3)), s.EndRestore(nil)))
	if _, err := s.State(3); must(s.Restoring()) != nil || s.Head().Base != 0 || !errors.Is(err, ErrNotFound) {
		t.Errorf("a restore that was given up leaves %+v, %v", s.Head(), err)
	}
	check(errors.Join(s.BeginRestore(stateAt(9)), s.BeginRestore(stateAt(6)), s.Close()))
	s = open(t, dir)
	check(s.EndRestore(must(s.Restoring())))
	if wantBlocks(t, s, 7, 6); must(s.Restoring()) != nil || s.Head().ChainHeight != 12 {
		t.Errorf("the restore leaves %+v", s.Head())
	}
	check(s.Prune(100))
	fill(s, 7, 8)
	wantBlocks(t, s, 7, 8)
}

func TestAStoreOfFormat1Opens(t *testing.T) {
	const fixture = "testdata/format1"
	if *writeFixture {
		s := must(Open(fixture, slog.New(slog.DiscardHandler)))
		fill(s, 1, 6)
		check(errors.Join(s.Prune(3), s.Skip(13), s.db.Flush(), s.Close()))
	}
	dir := t.TempDir()
	check(os.CopyFS(dir, os.DirFS(fixture)))
	s := open(t, dir)
	if wantBlocks(t, s, 3, 6); s.Head().ChainHeight != 13 || fmt.Sprint(must(s.Leftovers())) != "[[6]]" {
		t.Errorf("it has %+v, and the leftovers %v", s.Head(), must(s.Leftovers()))
	}
}

func FuzzParse(f *testing.F) {
	f.Add(stateAt(1).Encode())
	f.Add(executedAt(1).Block)
	f.Add(validatorsAt(1).Encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		if s, err := ParseSummary(data); err == nil && must(ParseSummary(s.Encode())).Digest() != s.Digest() {
			t.Error("a summary changes when it is stored")
		}
		if b, err := ParseBlock(data); err == nil && !bytes.Equal(must(ParseBlock(b.Encode())).Encode(), b.Encode()) {
			t.Error("a block changes when it is stored")
		}
		if v, err := ParseValidators(data); err == nil && !bytes.Equal(must(ParseValidators(v.Encode())).Hash, v.Hash) {
			t.Error("a validator set changes when it is stored")
		}
	})
}
