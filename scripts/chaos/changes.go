//go:build linux

package main

import (
	"context"
	"fmt"
	"log"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/client"
	"github.com/coincide-bft/coincide/sortition"
)

const (
	spares = 2 // homes beyond the founders', which take turns as members

	// So few members can be sampled only if none is Byzantine. Then λ = 15 and W = 9: no
	// committee can fork, and one in 500,000 has too few seats and stalls for good.
	sampledNodes    = 16
	sampledSecurity = 18
	sampledEpisodes = 3
)

// A change admits a process, removes one, or both. It may change the rules too, or only them.
type change struct {
	joins, leaves *process
	policy        *sortition.Policy
	rules         *chain.Rules
}

func (c change) edit() client.Edit {
	edit := client.Edit{Rules: c.rules}
	if c.policy != nil {
		edit.Faulty, edit.Security = &c.policy.Faulty, &c.policy.Security
	}
	if c.joins != nil {
		edit.Add = &c.joins.card
	}
	if c.leaves != nil {
		edit.Remove = c.leaves.name
	}
	return edit
}

func (c change) String() string {
	var parts []string
	switch {
	case c.joins != nil && c.leaves != nil:
		parts = append(parts, "replace "+c.leaves.name+" by "+c.joins.name)
	case c.joins != nil:
		parts = append(parts, "add "+c.joins.name)
	case c.leaves != nil:
		parts = append(parts, "remove "+c.leaves.name)
	}
	if c.rules != nil {
		l := c.rules.Limits
		parts = append(parts, fmt.Sprintf("set overlap %d, tx_bytes %d, block_batches %d", c.rules.Overlap, l.TxBytes, l.BlockBatches))
		if c.rules.Adaptive {
			parts = append(parts, "bind the seats")
		}
	}
	return strings.Join(parts, " and ")
}

// otherRules returns rules with another overlap, and larger transactions. A block may hold
// so few batches that proposals are cut short.
func (r *run) otherRules() *chain.Rules {
	return new(r.rules.With(chain.Rules{
		Overlap: (r.rules.Overlap+r.random.IntN(chain.MaxOverlap-1))%chain.MaxOverlap + 1,
		Limits:  chain.Limits{TxBytes: r.rules.Limits.TxBytes + r.between(1, 4096), BlockBatches: 16 << r.random.IntN(8)},
	}))
}

// changeRules has the others change the rules while one member is down.
func (r *run) changeRules(ctx context.Context) error {
	c, members := change{rules: r.otherRules()}, shuffled(r, r.members())
	sleeper, others := members[0], members[1:]
	return r.enact(ctx, c, func() error {
		kill(sleeper)
		r.note(newRules, "%v, without %s", c, sleeper.name)
		if err := r.approve(ctx, others, c); err != nil {
			return err
		}
		if err := r.awaitStatus(ctx, others, "have the new rules", func(s client.Status) bool { return s.Epoch > r.epoch }); err != nil {
			return err
		}
		return r.start(sleeper)
	})
}

func (r *run) outsiders(among []*process) []*process {
	return slices.DeleteFunc(slices.Clone(among), func(p *process) bool { return slices.Contains(r.members(), p) })
}

// twoChanges returns different changes that leave as many members as founders, or one more.
// Each may change the rules too.
func (r *run) twoChanges() (change, change) {
	in, out := shuffled(r, r.members()), shuffled(r, r.outsiders(r.all[:r.nodes+spares]))
	resize := change{leaves: in[1]}
	if len(in) == r.nodes {
		resize = change{joins: out[1]}
	}
	both := shuffled(r, []change{resize, {joins: out[0], leaves: in[0]}})
	for i := range both {
		if r.random.IntN(2) == 0 {
			both[i].rules = r.otherRules()
		}
	}
	return both[0], both[1]
}

// approve returns when each voter's approval is committed or no longer needed.
func (r *run) approve(ctx context.Context, voters []*process, c change) error {
	epoch := r.epoch
	return each(ctx, voters, func(ctx context.Context, _ int, p *process) error {
		return r.await(ctx, fmt.Sprint(p.name, "'s approval to ", c), func(ctx context.Context) error {
			switch s, err := p.client.Status(ctx); {
			case err != nil || s.Epoch > epoch:
				return err
			case s.Epoch < epoch:
				return fmt.Errorf("still in epoch %d", s.Epoch)
			}
			_, err := p.client.Approve(ctx, c.edit())
			return err
		})
	})
}

// compete has each half of the members approve another change. Neither may pass until
// one half gives way.
func (r *run) compete(ctx context.Context) error {
	winner, loser := r.twoChanges()
	members := shuffled(r, r.members())
	left, right := members[:len(members)/2], members[len(members)/2:]
	r.note(rivalChanges, "%s: %v; %s: %v", names(left), winner, names(right), loser)
	group, both := errgroup.WithContext(ctx)
	group.Go(func() error { return r.approve(both, left, winner) })
	group.Go(func() error { return r.approve(both, right, loser) })
	if err := group.Wait(); err != nil {
		return err
	}
	if err := r.await(ctx, "both changes to be proposed, and neither approved", func(ctx context.Context) error {
		m, err := members[0].client.Members(ctx)
		if err == nil && (m.Epoch != r.epoch || m.Pending != nil || len(m.Proposed) != 2) {
			err = fmt.Errorf("epoch %d has %+v proposed and %+v pending", m.Epoch, m.Proposed, m.Pending)
		}
		return err
	}); err != nil {
		return err
	}
	return r.enact(ctx, winner, func() error { return r.approve(ctx, right, winner) })
}

// crashAtSwitch kills every node when one of them has the block that ends the epoch.
func (r *run) crashAtSwitch(ctx context.Context) error {
	c, _ := r.twoChanges()
	members := shuffled(r, r.members())
	return r.enact(ctx, c, func() error {
		group, ctx := errgroup.WithContext(ctx)
		group.Go(func() error { return r.approve(ctx, members, c) })
		group.Go(func() error {
			if err := r.await(ctx, "the block that ends the epoch", func(ctx context.Context) error {
				return awaitSwitch(ctx, members[0], r.epoch)
			}); err != nil {
				return err
			}
			victims := running(r.all)
			kill(victims...)
			r.note(killAtSwitch, "%v", c)
			return r.start(victims...)
		})
		return group.Wait()
	})
}

// awaitSwitch returns as soon as p has left an epoch.
func awaitSwitch(ctx context.Context, p *process, epoch uint64) error {
	s, err := p.client.Status(ctx)
	if err != nil || s.Epoch > epoch {
		return err
	}
	for b, err := range p.client.Blocks(ctx, s.Height) {
		if err != nil || b.NewSet != nil && b.NewSet.Epoch > epoch {
			return err
		}
	}
	return nil
}

// enact starts the newcomer, has pass get the change approved, and waits until it has
// taken effect everywhere. A member that has left is stopped as soon as it says it may be.
func (r *run) enact(ctx context.Context, c change, pass func() error) error {
	next := slices.DeleteFunc(slices.Clone(r.members()), func(p *process) bool { return p == c.leaves })
	if c.joins != nil {
		next = append(next, c.joins)
	}
	if err := r.start(next...); err != nil {
		return err
	}
	if err := pass(); err != nil {
		return err
	}
	if r.epoch++; c.rules != nil {
		r.rules = *c.rules
	}
	r.current.Store(&next)
	if c.leaves != nil {
		if err := r.awaitRole(ctx, client.Removed, len(next), c.leaves); err != nil {
			return err
		}
		if err := r.stop(ctx, c.leaves); err != nil {
			return err
		}
	}
	if err := r.awaitRole(ctx, client.Member, len(next), next...); err != nil {
		return err
	}
	if err := r.updatePeers(); err != nil {
		return err
	}
	_, _, err := r.probe(ctx, r.history.began)
	log.Printf("epoch %d: %s", r.epoch, names(next))
	return err
}

func (r *run) awaitRole(ctx context.Context, role client.Role, size int, processes ...*process) error {
	return r.awaitStatus(ctx, processes, fmt.Sprintf("have the role %s in epoch %d", role, r.epoch), func(s client.Status) bool {
		return s.Epoch == r.epoch && s.Role == role && s.Committee.N == size && s.Overlap == r.rules.Overlap && s.Adaptive == r.rules.Adaptive
	})
}

// growToSampled admits members one by one; the last change also turns sampling on,
// with seats that are bound to values if the seed is even.
func (r *run) growToSampled(ctx context.Context) error {
	for _, p := range r.outsiders(r.all) {
		c, voters := change{joins: p}, r.members()
		if len(voters)+1 == sampledNodes {
			c.policy = &sortition.Policy{Faulty: sortition.FaultyCount(0), Security: sampledSecurity}
			if r.seed%2 == 0 {
				c.rules = new(r.rules.With(chain.Rules{Adaptive: true}))
			}
		}
		if err := r.enact(ctx, c, func() error { return r.approve(ctx, voters, c) }); err != nil {
			return err
		}
	}
	s, err := r.members()[0].client.Status(ctx)
	if err != nil {
		return err
	}
	if r.sampled = s.Committee; !r.sampled.Sampled() {
		return fmt.Errorf("the grown set is not sampled: %+v", s.Committee)
	}
	for range sampledEpisodes {
		if err := r.episode(ctx); err != nil {
			return err
		}
	}
	return nil
}
