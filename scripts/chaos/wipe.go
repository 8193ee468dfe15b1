//go:build linux

package main

import (
	"context"
	"fmt"
	"os"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/client"
)

// wipeMember deletes one member's data, and has it join again, half of the time under other faults.
//
// A wiped node may lose what it had accepted, and counts as faulty at the heights at which it had
// voted. So that no check need excuse either, it first commits all that it has accepted, and stays
// down until those heights are final.
func (r *run) wipeMember(ctx context.Context) error {
	members := shuffled(r, r.members())
	victim, others := members[0], members[1:]
	r.note(wipe, "%s", victim.name)
	if err := r.drainAndKill(ctx, victim); err != nil {
		return err
	}
	past := highest(r.survey(ctx)) + 2*chain.MaxOverlap // it may be ahead of the others by as much as it votes ahead
	if err := each(ctx, others, func(ctx context.Context, _ int, p *process) error {
		return r.await(ctx, p.name+" to leave "+victim.name+" behind", func(ctx context.Context) error { return r.advance(ctx, p, past) })
	}); err != nil {
		return err
	}
	if err := os.RemoveAll(victim.data); err != nil {
		return err
	}
	if err := (entry{Wiped: true}).addTo(victim.journalPath()); err != nil {
		return err
	}
	if err := r.start(victim); err != nil {
		return err
	}
	if r.random.IntN(2) == 0 {
		if err := r.hold(ctx, 0, 1000); err != nil {
			return err
		}
		if err := r.episode(ctx); err != nil {
			return err
		}
	}
	return r.awaitVote(ctx, victim)
}

func (r *run) drainAndKill(ctx context.Context, p *process) error {
	p.writers.Lock()
	defer p.writers.Unlock()
	if err := r.awaitStatus(ctx, []*process{p}, "commit what it accepted", func(s client.Status) bool { return s.PendingTxs == 0 }); err != nil {
		return err
	}
	if err := r.inspectVotes(ctx, p); err != nil {
		return err
	}
	kill(p)
	return nil
}

// advance has blocks made until p is past a height, and has pruned the first.
func (r *run) advance(ctx context.Context, p *process, past uint64) error {
	for {
		s, err := p.client.Status(ctx)
		if err != nil || s.Height > past && (s.Oldest > 1 || r.keepBlocks == 0) {
			return err
		}
		if _, err := r.history.read(ctx, p); err != nil {
			return fmt.Errorf("at block %d, with those from %d on: %w", s.Height, s.Oldest, err)
		}
	}
}

// awaitVote has blocks made until p's own vote is in the certificate of one.
func (r *run) awaitVote(ctx context.Context, p *process) error {
	return r.await(ctx, p.name+" to vote", func(ctx context.Context) error {
		height, err := r.history.read(ctx, p)
		if err != nil {
			return err
		}
		b, err := p.client.Block(ctx, height)
		if err != nil {
			return err
		}
		m, err := p.client.Members(ctx)
		if err != nil {
			return err
		}
		self, _ := m.Find(p.name)
		for _, vote := range b.Certificate.Votes {
			if vote.Signer == self {
				return nil
			}
		}
		return fmt.Errorf("it has not signed block %d", height)
	})
}
