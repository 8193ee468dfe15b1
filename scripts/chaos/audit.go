//go:build linux

package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/client"
	"github.com/coincide-bft/coincide/scripts/internal/audit"
)

// audit lets the network come to rest, and holds all that it did against the checks.
func (r *run) audit(ctx context.Context) error {
	if err := r.awaitStatus(ctx, r.members(), "commit what it accepted", func(s client.Status) bool { return s.PendingTxs == 0 }); err != nil {
		return err
	}
	tip := highest(r.survey(ctx))
	if err := r.awaitStatus(ctx, r.members(), fmt.Sprint("apply block ", tip), func(s client.Status) bool { return s.Applied >= tip }); err != nil {
		return err
	}
	log.Printf("checking %d blocks", tip)
	// The members stop first, so that a former one is seen as it was left.
	for _, p := range slices.Concat(r.members(), r.outsiders(r.all)) {
		if !p.used {
			continue
		}
		if err := r.start(p); err != nil {
			return err
		}
		if err := r.inspectVotes(ctx, p); err != nil {
			return err
		}
		if err := r.copyBlocks(ctx, p); err != nil {
			return err
		}
		if err := r.stop(ctx, p); err != nil {
			return err
		}
	}
	if err := r.checkJournals(); err != nil {
		return err
	}
	return errors.Join(r.ledger.CheckAccepted(r.history.accepted()), checkLinearizable(r.history.events, checkTimeout))
}

func (r *run) inspectVotes(ctx context.Context, p *process) error {
	var held client.Accusations
	if err := r.await(ctx, p.name+"'s evidence", func(ctx context.Context) (err error) {
		held, err = p.client.Evidence(ctx)
		return err
	}); err != nil {
		return err
	}
	logged, err := os.ReadFile(p.logPath())
	if err != nil {
		return err
	}
	return audit.Votes(p.name, held.Evidence, logged)
}

// copyBlocks adds those that a node keeps to a second journal, since it may have others on its disk
// than it has applied.
func (r *run) copyBlocks(ctx context.Context, p *process) error {
	return r.await(ctx, p.name+"'s blocks", func(ctx context.Context) error {
		s, err := p.client.Status(ctx)
		for height := max(s.Oldest, 1); err == nil && height <= s.Height; height++ {
			var b *chain.Block
			if b, err = p.client.Block(ctx, height); err == nil {
				err = entry{Block: b}.addTo(p.keptPath())
			}
		}
		return err
	})
}

func (r *run) checkJournals() error {
	var paths []string
	for _, p := range r.all {
		if !p.used {
			continue
		}
		if err := r.joins.count(readJournal(p.journalPath())); err != nil {
			return err
		}
		paths = append(paths, p.journalPath(), p.keptPath())
	}
	if r.keepBlocks > 0 && r.joins.wiped < r.faults[wipe] {
		return fmt.Errorf("of %d wiped members, only %d joined from a snapshot", r.faults[wipe], r.joins.wiped)
	}
	return checkBlocks(&r.ledger, r.genesis, paths)
}

// checkBlocks pieces the chain together from journals, and holds each block in them against it.
func checkBlocks(ledger *audit.Ledger, g *chain.Genesis, journals []string) error {
	byHeight := map[uint64]*chain.Block{}
	if err := eachBlock(journals, func(_ string, b *chain.Block) error {
		byHeight[b.Height] = cmp.Or(byHeight[b.Height], b)
		return nil
	}); err != nil {
		return err
	}
	if err := ledger.CheckChain(g, "the first journal with it", func(yield func(*chain.Block, error) bool) {
		for _, height := range slices.Sorted(maps.Keys(byHeight)) {
			if !yield(byHeight[height], nil) {
				return
			}
		}
	}); err != nil {
		return err
	}
	return eachBlock(journals, ledger.CheckBlock)
}

func eachBlock(journals []string, take func(journal string, b *chain.Block) error) error {
	for _, path := range journals {
		for e, err := range readJournal(path) {
			if err == nil && e.Block != nil {
				err = take(filepath.Base(path), e.Block)
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}

func (r *run) saveHistory() error {
	data, err := json.MarshalIndent(r.history.events, "", "\t")
	if err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(r.dir, "history.json"), data, 0o600)
}
