//go:build linux

package main

import (
	"context"
	"log"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/home"
	"github.com/coincide-bft/coincide/internal/ports"
	"github.com/coincide-bft/coincide/scripts/internal/audit"
	"github.com/coincide-bft/coincide/scripts/internal/release"
	"github.com/coincide-bft/coincide/testnet"
)

// A scenario is a network that the release founds, and what then happens to it.
type scenario struct {
	nodes  int
	flags  []string // for testnet init
	claim  func() (ports.Block, error)
	stages []stage
}

type stage struct {
	run    func(context.Context) error
	result string
}

func (r *run) scenario() scenario {
	if r.sampled {
		return r.sampledScenario()
	}
	// With one of four nodes down, each block needs the votes of all the others.
	return scenario{nodes: 4, claim: ports.Claim, stages: []stage{{r.roll, "upgraded, overlap 1"}, {r.changeRules, "upgraded, overlap 3"}}}
}

// A run belongs to one goroutine. The clients use only its load, and the members' names
// and clients.
type run struct {
	options
	dir               string
	released, current release.Version
	fail              context.CancelCauseFunc
	genesis           *chain.Genesis
	members           []*member
	load              load
	ledger            audit.Ledger
	relays            []*relay
}

// execute leaves no process behind.
func (r *run) execute(ctx context.Context) (err error) {
	s := r.scenario()
	block, err := s.claim()
	if err != nil {
		return err
	}
	defer block.Release()
	ctx, r.fail = context.WithCancelCause(ctx)
	defer func() {
		if ctx.Err() != nil {
			err = context.Cause(ctx)
		}
		for _, m := range r.members {
			m.close()
		}
		for _, relay := range r.relays {
			relay.close()
		}
		r.fail(nil)
	}()
	if err := r.found(ctx, s, block.Base); err != nil {
		return err
	}
	r.load.began = time.Now()
	if err := r.measure(ctx, "the release"); err != nil {
		return err
	}
	for _, stage := range s.stages {
		stopLoad := r.load.start(ctx, r.members, r.rate)
		err := stage.run(ctx)
		if stopLoad(); err != nil {
			return err
		}
		if err := r.measure(ctx, stage.result); err != nil {
			return err
		}
	}
	return r.audit(ctx)
}

// found has the released program make the homes, and run them.
func (r *run) found(ctx context.Context, s scenario, basePort int) error {
	args := []string{"testnet", "init", "--dir", ".", "--nodes", strconv.Itoa(s.nodes), "--base-port", strconv.Itoa(basePort)}
	_, err := release.Output(ctx, r.dir, r.released.Program, append(args, s.flags...)...)
	if err != nil {
		return err
	}
	if r.genesis, err = home.ReadGenesis(filepath.Join(r.dir, home.GenesisFile)); err != nil {
		return err
	}
	for i := range s.nodes {
		m, err := newMember(r.dir, testnet.Name(i), basePort+2*i+1)
		if err != nil {
			return err
		}
		r.members = append(r.members, m)
	}
	if err := r.delayLinks(basePort); err != nil {
		return err
	}
	for _, m := range r.members {
		if err := r.start(ctx, m, r.released); err != nil {
			return err
		}
	}
	return nil
}

// roll upgrades each member in turn. Between two upgrades a member of either version is
// down for a while, unless it is the only one: so both versions are needed for the quorum.
func (r *run) roll(ctx context.Context) error {
	if err := r.advance(ctx); err != nil {
		return err
	}
	if err := r.crossVerify(ctx, r.members[0], r.current); err != nil {
		return err
	}
	for i, m := range r.members {
		if err := r.restart(ctx, m, r.current); err != nil {
			return err
		}
		upgraded, waiting := r.members[:i+1], r.members[i+1:]
		if len(waiting) == 0 {
			break
		}
		if i == 0 {
			if err := r.approveEarly(ctx, m); err != nil {
				return err
			}
		}
		for _, group := range [][]*member{waiting, upgraded} {
			if len(group) == 1 {
				continue
			}
			if err := r.restart(ctx, group[0], group[0].version); err != nil {
				return err
			}
		}
	}
	return r.crossVerify(ctx, r.members[0], r.released)
}

// restart stops a member, lets the others go on, and has it catch up as version v.
func (r *run) restart(ctx context.Context, m *member, v release.Version) error {
	if err := r.stop(ctx, m); err != nil {
		return err
	}
	if err := r.advance(ctx); err != nil {
		return err
	}
	if err := r.start(ctx, m, v); err != nil {
		return err
	}
	return r.advance(ctx)
}

// advance commits a transaction through each running member in turn, for -blocks blocks or more.
func (r *run) advance(ctx context.Context) error {
	var stage []string
	for _, m := range r.members {
		stage = append(stage, m.String())
	}
	log.Print(strings.Join(stage, ", "))
	up := slices.DeleteFunc(slices.Clone(r.members), func(m *member) bool { return m.process == nil })
	var first, last uint64
	for first == 0 || last-first < r.blocks {
		for _, m := range up {
			var err error
			if last, err = r.awaitCommit(ctx, m); err != nil {
				return err
			}
			if first == 0 {
				first = last
			}
		}
	}
	return nil
}
