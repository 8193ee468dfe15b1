//go:build linux

package main

import (
	"context"
	"fmt"
	"log"

	"github.com/coincide-bft/coincide/internal/ports"
	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/scripts/internal/release"
)

// sampledScenario has about the fewest members that sample at a risk too low to stall a run.
func (r *run) sampledScenario() scenario {
	return scenario{
		nodes: 20, flags: []string{"--faulty", "1", "--security", "20"}, claim: ports.ClaimWide,
		stages: []stage{{r.rollSampled, "upgraded, static seats"}, {r.bindSeats, "upgraded, bound seats"}},
	}
}

// rollSampled upgrades each member in turn. Half way, neither version has W members, and the
// chain runs so for a stage.
func (r *run) rollSampled(ctx context.Context) error {
	c := r.genesis.Committee
	if !c.Sampled() || c.W <= c.N/2 {
		return fmt.Errorf("the release planned %+v, which does not sample, or does not need both halves of the members", c)
	}
	log.Printf("committees of %d among %d, with W = %d", c.Lambda, c.N, c.W)
	if err := r.advance(ctx); err != nil {
		return err
	}
	for i, m := range r.members {
		if err := r.replace(ctx, m, r.members[(i+1)%c.N]); err != nil {
			return err
		}
		if i+1 != c.N/2 {
			continue
		}
		if err := r.advance(ctx); err != nil {
			return err
		}
		if err := r.crossVerify(ctx, r.members[c.N-1], r.current); err != nil {
			return err
		}
	}
	return r.crossVerify(ctx, r.members[0], r.released)
}

// replace upgrades a member, which misses a block that another commits.
func (r *run) replace(ctx context.Context, m, other *member) error {
	if err := r.stop(ctx, m); err != nil {
		return err
	}
	if _, err := r.awaitCommit(ctx, other); err != nil {
		return err
	}
	if err := r.start(ctx, m, r.current); err != nil {
		return err
	}
	_, err := r.awaitCommit(ctx, m)
	return err
}

// bindSeats has all but the last member approve bound seats. That one is down, and must
// catch up through certificates of both kinds.
func (r *run) bindSeats(ctx context.Context) error {
	awake, last := r.members[:len(r.members)-1], r.members[len(r.members)-1]
	if err := r.stop(ctx, last); err != nil {
		return err
	}
	log.Printf("%d members approve bound seats", len(awake))
	for _, m := range awake {
		if _, err := release.Output(ctx, r.dir, r.current.Program, "rules", "set", "--home", m.home, "--adaptive"); err != nil {
			return err
		}
	}
	if err := r.awaitBound(ctx, awake); err != nil {
		return err
	}
	if _, err := r.awaitCommit(ctx, awake[0]); err != nil {
		return err
	}
	if err := r.start(ctx, last, r.current); err != nil {
		return err
	}
	if err := r.awaitBound(ctx, r.members); err != nil {
		return err
	}
	return r.advance(ctx)
}

func (r *run) awaitBound(ctx context.Context, members []*member) error {
	for _, m := range members {
		if _, err := r.awaitStatus(ctx, m, "sample with bound seats", func(s node.Status) bool { return s.Adaptive && s.Committee.Sampled() }); err != nil {
			return err
		}
	}
	return nil
}
