//go:build unix

package store

import (
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/record"
	"github.com/coincide-bft/coincide/keystore"
)

func TestNoCommitSucceedsOnFilesThatAreNoLongerTheStores(t *testing.T) {
	logs := func(dir string, change func(string) error) error {
		paths, err := filepath.Glob(filepath.Join(dir, recordsDir, "*.log"))
		for _, path := range paths {
			err = errors.Join(err, change(path))
		}
		return err
	}
	blocks := filepath.Join(blocksDir, "0000000000")
	for name, c := range map[string]struct {
		do   func(dir string) error
		want string
	}{
		"the folder is removed": {os.RemoveAll, "removed or moved"},
		"the folder is moved":   {func(dir string) error { return os.Rename(dir, dir+".old") }, "removed or moved"},
		"a copy takes its place": {func(dir string) error {
			return errors.Join(os.Rename(dir, dir+".old"), os.CopyFS(dir, os.DirFS(dir+".old")))
		}, "replaced"},
		"a cleaner removes the logs": {func(dir string) error { return logs(dir, os.Remove) }, "removed or moved"},
		"a rotator empties the logs": {func(dir string) error { return logs(dir, func(path string) error { return os.Truncate(path, 0) }) }, "cut from"},
		"the blocks are cut":         {func(dir string) error { return os.Truncate(filepath.Join(dir, blocks), 9) }, "cut from"},
	} {
		t.Run(name, func(t *testing.T) {
			keys, keysErr := keystore.Generate(rand.NewChaCha8([32]byte{}))
			card, cardErr := chain.NewCard("solo", keys)
			g, genesisErr := chain.NewGenesis([]chain.Card{card}, chain.GenesisOptions{})
			dir := filepath.Join(t.TempDir(), "data")
			s, err := Open(dir, Options{Genesis: g})
			if err := errors.Join(keysErr, cardErr, genesisErr, err); err != nil {
				t.Fatal(err)
			}
			defer s.Close()
			accept := func(sequence uint64) error {
				return s.Commit(record.Write{Batches: []*chain.Batch{chain.NewBatch(g.ID(), keys, sequence, nil, nil)}})
			}
			err = accept(1)
			if free, checkErr := s.Check(); free == 0 || errors.Join(err, checkErr, c.do(dir)) != nil {
				t.Fatalf("before: %v, %v, with %d bytes free", err, checkErr, free)
			}
			if _, err := s.Check(); err == nil || !strings.Contains(err.Error(), c.want) {
				t.Errorf("an idle store says: %v", err)
			}
			if err := accept(2); err == nil || !strings.Contains(err.Error(), c.want) {
				t.Errorf("a commit says: %v", err)
			}
		})
	}
}
