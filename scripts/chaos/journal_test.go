//go:build linux

package main

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/scripts/internal/audit"
	"github.com/coincide-bft/coincide/testnet"
)

func journalOf(t *testing.T, entries ...entry) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "journal")
	wantError(t, os.WriteFile(path, []byte(`{"Block":{"hei`), 0o600), "") // torn
	for _, e := range entries {
		wantError(t, e.addTo(path), "")
	}
	return path
}

func TestJournalsAreHeldAgainstEachOther(t *testing.T) {
	cluster, err := testnet.Start(t.Context(), testnet.Options{Nodes: 1})
	if err != nil {
		t.Fatal(err)
	}
	defer cluster.Close()
	var blocks []entry
	for i := range 4 {
		receipt, err := cluster.Node(0).SubmitAndWait(t.Context(), fmt.Append(nil, i))
		wantError(t, err, "")
		b, err := cluster.Node(0).Block(receipt.Height)
		wantError(t, err, "")
		blocks = append(blocks, entry{Block: b})
	}
	check := func(journals ...string) error { return checkBlocks(new(audit.Ledger), cluster.Genesis(), journals) }
	wantError(t, check(journalOf(t, blocks[2:]...), journalOf(t, blocks[:3]...)), "")
	wantError(t, check(journalOf(t, blocks[2:]...), journalOf(t, blocks[:1]...)), "in place of block 2")
	other := *blocks[1].Block
	other.Time++
	wipedSince := slices.Concat([]entry{{Block: &other}, {Wiped: true}}, blocks)
	wantError(t, check(journalOf(t, blocks...), journalOf(t, wipedSince...)), "a fork: block 2")
}

func TestOnlyTheSnapshotsOfOthersCountAsJoins(t *testing.T) {
	var got joins
	wantError(t, got.count(func(yield func(entry, error) bool) {
		applied := entry{Block: &chain.Block{Header: chain.Header{Height: 33}}}
		for _, e := range []entry{{Restored: 16}, {Restored: 16}, applied, {Restored: 32}, {Restored: 64}, {Wiped: true}, {Restored: 64}, {Restored: 96}} {
			yield(e, nil)
		}
	}), "")
	if want := (joins{wiped: 1, newcomer: 1, behind: 2}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}
