//go:build linux

package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"slices"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/home"
	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/scripts/internal/audit"
	"github.com/coincide-bft/coincide/scripts/internal/release"
)

// filesPerVerify keeps the command line of a long run within the system's limit.
const filesPerVerify = 1000

// audit lets the network come to rest, and holds all that it did against the checks.
func (r *run) audit(ctx context.Context) error {
	var tip uint64
	for _, m := range r.members {
		if _, err := r.awaitStatus(ctx, m, "commit what it accepted", func(s node.Status) bool { return s.PendingTxs == 0 }); err != nil {
			return err
		}
		// A transaction may stop waiting just before its block shows. A later one comes after it.
		if err := r.await(ctx, m, "commit a last transaction", func(ctx context.Context) (err error) {
			tip, err = r.load.commit(ctx, m)
			return err
		}); err != nil {
			return err
		}
	}
	log.Printf("checking %d blocks on each node", tip)
	for _, m := range r.members {
		if _, err := r.awaitStatus(ctx, m, fmt.Sprint("reach block ", tip), func(s node.Status) bool { return s.Height >= tip }); err != nil {
			return err
		}
		if _, err := r.checkChain(ctx, m); err != nil {
			return err
		}
	}
	if err := r.ledger.CheckAccepted(r.load.accepted); err != nil {
		return err
	}
	if err := r.crossVerify(ctx, r.members[0], r.current); err != nil {
		return err
	}
	for _, m := range r.members {
		if err := r.stop(ctx, m); err != nil {
			return err
		}
	}
	return nil
}

// inspect fails if a member has banned a peer or seen a second vote, and returns its height.
func (r *run) inspect(ctx context.Context, m *member) (uint64, error) {
	s, err := m.status(ctx)
	if err != nil {
		return 0, err
	}
	if s.Stats.Penalties > 0 {
		return 0, fmt.Errorf("%v banned a peer %d times; %s says why", m, s.Stats.Penalties, m.logPath())
	}
	accusations, err := m.client.Evidence(ctx)
	if err != nil {
		return 0, err
	}
	logged, err := os.ReadFile(m.logPath())
	if err != nil {
		return 0, err
	}
	return s.Height, audit.Votes(m.String(), accusations.Evidence, logged)
}

// checkChain holds a member's blocks against all seen before, and returns them as they were served.
func (r *run) checkChain(ctx context.Context, m *member) (served []json.RawMessage, err error) {
	s, err := m.status(ctx)
	if err != nil {
		return nil, err
	}
	for height := uint64(1); height <= s.Height; height++ {
		text, err := m.client.Get(ctx, fmt.Sprint("/v1/blocks/", height))
		if err != nil {
			return nil, fmt.Errorf("block %d of %v: %w", height, m, err)
		}
		served = append(served, text)
	}
	return served, r.ledger.CheckChain(r.genesis, m.String(), func(yield func(*chain.Block, error) bool) {
		for _, text := range served {
			if !yield(chain.ParseBlock(text)) {
				return
			}
		}
	})
}

// crossVerify checks a member's chain, saves it, and has a version's program verify the files.
func (r *run) crossVerify(ctx context.Context, m *member, v release.Version) error {
	served, err := r.checkChain(ctx, m)
	if err != nil {
		return err
	}
	members, err := m.client.Members(ctx)
	if err != nil {
		return err
	}
	var paths, ends []string
	for i, text := range served {
		path := filepath.Join(m.home+"-"+m.version.Name+"-blocks", fmt.Sprint(i+1, ".json"))
		if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, text, 0o600)); err != nil {
			return err
		}
		if slices.Contains(members.EpochEnds, uint64(i+1)) {
			ends = append(ends, path)
		} else {
			paths = append(paths, path)
		}
	}
	for some := range slices.Chunk(paths, filesPerVerify) {
		if _, err := release.Output(ctx, r.dir, v.Program, slices.Concat([]string{"verify", "--genesis", home.GenesisFile}, ends, some)...); err != nil {
			return fmt.Errorf("the %s program does not verify the blocks of %v: %w", v.Name, m, err)
		}
	}
	return nil
}
