//go:build linux

package main

import (
	"context"
	"errors"
	"log"
	"math/rand/v2"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/scripts/internal/audit"
	"github.com/coincide-bft/coincide/sortition"
)

// Of each round of steps, two change the members, two the rules, two wipe a member, and the rest are episodes of faults.
const stepsPerRound = 24

// A run belongs to the goroutine that injects the faults. The clients use only its
// options, its history and members.
type run struct {
	options
	dir     string
	random  *rand.Rand
	deck    []fault
	dealt   int
	fail    context.CancelCauseFunc
	net     network
	genesis *chain.Genesis
	all     []*process
	current atomic.Pointer[[]*process]
	epoch   uint64
	rules   chain.Rules
	history history
	ledger  audit.Ledger
	joins   joins

	faults         map[fault]int
	toBlock, toAll []time.Duration           // after each healing
	inFlight       [chain.MaxOverlap + 1]int // statuses with so many heights
	afterSplit     time.Duration
	sampled        sortition.Committee
}

func newRun(o options, dir string) *run {
	return &run{
		options: o, dir: dir, random: rand.New(rand.NewPCG(o.seed, 0)), net: network{dir: dir},
		history: history{began: time.Now()}, faults: map[fault]int{},
	}
}

// members returns the current members' processes. The slice must not be changed.
func (r *run) members() []*process { return *r.current.Load() }

// execute leaves no process and no namespace behind.
func (r *run) execute(outer context.Context) (err error) {
	ctx, fail := context.WithCancelCause(outer)
	r.fail = fail
	defer func() {
		if ctx.Err() != nil {
			err = context.Cause(ctx)
		}
		if err != nil && outer.Err() == nil {
			r.postMortem(outer)
		}
		kill(r.all...)
		err = errors.Join(err, r.net.close())
		fail(nil)
	}()
	if err := r.makeHomes(); err != nil {
		return err
	}
	r.rules = r.genesis.RulesOf(&r.genesis.Set)
	if err := r.net.build(len(r.all)); err != nil {
		return err
	}
	r.current.Store(new(r.all[:r.nodes]))
	if err := r.start(r.members()...); err != nil {
		return err
	}
	if _, _, err := r.probe(ctx, time.Now()); err != nil {
		return err
	}
	stopLoad := r.startLoad(ctx)
	err = r.torment(ctx)
	stopLoad()
	if err != nil {
		return err
	}
	return r.audit(ctx)
}

func (r *run) torment(ctx context.Context) error {
	if r.split > 0 {
		if err := r.splitInHalves(ctx); err != nil {
			return err
		}
	}
	// However short the run, it has each kind of change and one whole deck of faults.
	ends := time.Now().Add(r.duration)
	for i := 0; time.Now().Before(ends) || i < 6 || r.dealt < len(episodeFaults); i++ {
		step := r.episode
		switch i % stepsPerRound {
		case 1:
			step = r.compete
		case 3:
			step = r.crashAtSwitch
		case 4, 20:
			step = r.wipeMember
		case 5, 15:
			step = r.changeRules
		}
		if err := step(ctx); err != nil {
			return err
		}
	}
	if r.grow {
		return r.growToSampled(ctx)
	}
	return nil
}

// postMortem logs how each node stands, and has it write its goroutines to its log.
func (r *run) postMortem(ctx context.Context) {
	for _, p := range r.all {
		p.resume()
	}
	for i, s := range r.survey(ctx) {
		if s != nil {
			log.Printf("%s: %s in epoch %d, block %d, applied %d, %d pending, %d peers, %s: %s %q",
				r.all[i].name, s.Role, s.Epoch, s.Height, s.Applied, s.PendingTxs, s.Peers, s.State, s.Reason, s.Warnings)
		}
	}
	if err := r.saveHistory(); err != nil {
		log.Print(err)
	}
	up := running(r.all)
	for _, p := range up {
		p.child.Signal(syscall.SIGQUIT)
	}
	for _, p := range up {
		select {
		case <-p.child.Done():
		case <-time.After(statusTimeout):
		}
	}
}
