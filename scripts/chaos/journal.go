//go:build linux

package main

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"
	"os"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/kv"
)

const maxEntryBytes = 256 << 20

// An entry is a line of a process's journal. That lies outside of its home, so that the audit sees
// each block that it has ever applied, whatever has been pruned or wiped since. One field is set.
type entry struct {
	Block    *chain.Block `json:",omitempty"`
	Restored uint64       `json:",omitempty"` // the height of a snapshot, its own or the others'
	Wiped    bool         `json:",omitempty"`
}

// addTo starts with a line end, in case a kill has torn the entry before.
func (e entry) addTo(path string) error {
	line, err := json.Marshal(e)
	if err != nil {
		return err
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	_, err = fmt.Fprintf(file, "\n%s", line)
	return errors.Join(err, file.Close())
}

// readJournal leaves out torn entries. What they tell of had not been done yet.
func readJournal(path string) iter.Seq2[entry, error] {
	return func(yield func(entry, error) bool) {
		file, err := os.Open(path)
		if errors.Is(err, os.ErrNotExist) { // the node has had no block
			return
		} else if err != nil {
			yield(entry{}, err)
			return
		}
		defer file.Close()
		lines := bufio.NewScanner(file)
		for lines.Buffer(nil, maxEntryBytes); lines.Scan(); {
			var e entry
			if err := json.Unmarshal(lines.Bytes(), &e); json.Valid(lines.Bytes()) && !yield(e, err) {
				return
			}
		}
		if lines.Err() != nil {
			yield(entry{}, lines.Err())
		}
	}
}

// A journaledStore notes what it is given, before it acts on it.
type journaledStore struct {
	kv.Store
	path string
}

func (s *journaledStore) Apply(ctx context.Context, b *chain.Block) (chain.Hash, error) {
	if err := (entry{Block: b}).addTo(s.path); err != nil {
		return chain.Hash{}, err
	}
	return s.Store.Apply(ctx, b)
}

func (s *journaledStore) Restore(ctx context.Context, height uint64, digest chain.Hash, snapshot io.Reader) error {
	if err := (entry{Restored: height}).addTo(s.path); err != nil {
		return err
	}
	return s.Store.Restore(ctx, height, digest, snapshot)
}

// joins counts how often nodes took a snapshot from the others.
type joins struct{ wiped, newcomer, behind int }

// count reads one journal. A node's own snapshots are of blocks that it has reached.
func (j *joins) count(journal iter.Seq2[entry, error]) error {
	var reached uint64
	fromNothing := &j.newcomer
	for e, err := range journal {
		switch {
		case err != nil:
			return err
		case e.Block != nil:
			reached = max(reached, e.Block.Height)
		case e.Wiped:
			reached, fromNothing = 0, &j.wiped
		case reached == 0:
			*fromNothing++
		case e.Restored > reached:
			j.behind++
		}
		reached = max(reached, e.Restored)
	}
	return nil
}
