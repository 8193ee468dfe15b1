//go:build linux

package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"log"
	"os"
	"path/filepath"
	"slices"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/scripts/internal/audit"
)

// audit lets the network come to rest, and holds all that it did against the checks.
func (r *run) audit(ctx context.Context) error {
	if err := r.awaitStatus(ctx, r.members(), "commit what it accepted", func(s node.Status) bool { return s.PendingTxs == 0 }); err != nil {
		return err
	}
	tip := highest(r.survey(ctx))
	if err := r.awaitStatus(ctx, r.members(), fmt.Sprint("apply block ", tip), func(s node.Status) bool { return s.Applied >= tip }); err != nil {
		return err
	}
	log.Printf("checking %d blocks on each node", tip)
	// The members stop first, so that a former one is seen as it was left.
	for _, p := range slices.Concat(r.members(), r.outsiders(r.all)) {
		if !p.used {
			continue
		}
		if err := r.start(p); err != nil {
			return err
		}
		if err := r.inspect(ctx, p); err != nil {
			return err
		}
		if err := r.stop(ctx, p); err != nil {
			return err
		}
	}
	return errors.Join(r.ledger.CheckAccepted(r.history.accepted()), checkLinearizable(r.history.events, checkTimeout))
}

// inspect checks a running node's votes and blocks.
func (r *run) inspect(ctx context.Context, p *process) error {
	var evidence []chain.Evidence
	if err := r.await(ctx, p.name+"'s evidence", func(ctx context.Context) (err error) {
		evidence, err = getEvidence.ask(ctx, p, none{})
		return err
	}); err != nil {
		return err
	}
	logged, err := os.ReadFile(p.logPath())
	if err != nil {
		return err
	}
	if err := audit.Votes(p.name, evidence, logged); err != nil {
		return err
	}
	return r.ledger.CheckChain(r.genesis, p.name, r.blocksOf(ctx, p))
}

func (r *run) blocksOf(ctx context.Context, p *process) iter.Seq2[*chain.Block, error] {
	return func(yield func(*chain.Block, error) bool) {
		for from := uint64(1); ; from += blocksPerPage {
			var page []*chain.Block
			if err := r.await(ctx, p.name+"'s blocks", func(ctx context.Context) (err error) {
				page, err = getBlocks.ask(ctx, p, from)
				return err
			}); err != nil {
				yield(nil, err)
				return
			}
			for _, b := range page {
				if !yield(b, nil) {
					return
				}
			}
			if len(page) < blocksPerPage {
				return
			}
		}
	}
}

func (r *run) saveHistory() error {
	data, err := json.MarshalIndent(r.history.events, "", "\t")
	if err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(r.dir, "history.json"), data, 0o600)
}
