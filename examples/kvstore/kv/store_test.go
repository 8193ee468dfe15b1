package kv

import (
	"errors"
	"path/filepath"
	"reflect"
	"testing"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/testnet"
)

func open(t *testing.T, path string) *Store {
	t.Helper()
	s, err := Open(path)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func apply(t *testing.T, s *Store, height uint64, txs ...[]byte) chain.Hash {
	t.Helper()
	g, keys, err := testnet.Found(1, chain.GenesisOptions{})
	if err != nil {
		t.Fatal(err)
	}
	var hashed []chain.Tx
	for _, tx := range txs {
		hashed = append(hashed, chain.NewTx(tx))
	}
	batch := chain.NewBatch(g.ID(), keys[0], 1, hashed, nil)
	digest, err := s.Apply(t.Context(), &chain.Block{Header: chain.Header{Height: height}, Batches: []*chain.Batch{batch}})
	if err != nil {
		t.Fatal(err)
	}
	return digest
}

func TestWhatIsRefusedChangesNothingWhenCommitted(t *testing.T) {
	s := open(t, filepath.Join(t.TempDir(), "kv.json"))
	first, second := Op{"a", 1, Put, "k", "1"}.Tx(), Op{"a", 2, Put, "k", "2"}.Tx()
	digest := apply(t, s, 1, first, second)
	if digest.IsZero() {
		t.Error("two writes left the digest at zero")
	}
	for _, tx := range [][]byte{first, second, []byte("\xff"), []byte("null"), Op{"b", 1, "drop", "k", ""}.Tx(), Op{"b", 0, Put, "k", ""}.Tx(), Op{"b", 1, Put, "", ""}.Tx()} {
		if s.CheckTx(t.Context(), tx) == nil {
			t.Errorf("CheckTx accepted %q", tx)
		}
		if apply(t, s, 2, tx) != digest || s.state.Values["k"] != "2" {
			t.Errorf("%q changed the state", tx)
		}
	}
	if answer, err := s.Answer("a", chain.TxID(second)); answer != "1" || err != nil {
		t.Errorf("the second write's answer is %q, %v; want the first's value", answer, err)
	}
	if _, err := s.Answer("a", chain.TxID(first)); !errors.Is(err, ErrNonce) {
		t.Errorf("the first write's answer: %v, want ErrNonce", err)
	}
}

func TestOpensAtItsSnapshot(t *testing.T) {
	path := filepath.Join(t.TempDir(), "kv.json")
	s := open(t, path)
	apply(t, s, snapshotEvery, Op{"a", 1, Put, "k", "é\x00"}.Tx(), Op{"a", 2, Get, "k", ""}.Tx())
	if again := open(t, path); !reflect.DeepEqual(again.state, s.state) {
		t.Errorf("opened %+v, but saved %+v", again.state, s.state)
	}
}
