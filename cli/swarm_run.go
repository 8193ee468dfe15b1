package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"slices"
	"sync"
	"time"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/gossip"
	"github.com/coincide-bft/coincide/internal/hooks"
	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/testnet"
)

const (
	swarmPoll = 10 * time.Millisecond
	// A swarm in which no node has voted for this long, and a little more for each
	// node, has stalled. The nodes themselves would wait for ever.
	swarmPatience        = 20 * time.Second
	swarmPatiencePerNode = 500 * time.Millisecond
)

var errNoQuorum = errors.New("no quorum is left")

// A swarm is one run of the command. Its first nodes are the survivors, then come
// those that will crash, and last the Byzantine ones.
type swarm struct {
	*swarmFlags
	faults   map[int]testnet.Fault
	lines    iter.Seq2[[]byte, error] // nil without --txs
	out      io.Writer                // the summary
	progress io.Writer                // blocks and addresses
	notes    io.Writer

	cluster   *testnet.Cluster
	apps      []swarmApp
	correct   []*node.Node // crashed ones too
	survivors []*node.Node
	began     time.Time
	made      int // transactions of its own
	spoke     speakers
	tally     tally
}

func (s *swarm) run(ctx context.Context, options testnet.Options) (err error) {
	s.began = time.Now()
	s.apps, options.OpenApp = make([]swarmApp, s.nodes), s.openApp
	if s.cluster, err = testnet.Start(hooks.WithEach(ctx, s.countSpeakers), options); err != nil {
		return blameFlag(err)
	}
	defer func() { err = errors.Join(err, s.cluster.Close()) }()
	s.correct = s.cluster.Correct()
	s.survivors = s.correct[:len(s.correct)-s.crash]
	s.printStart()

	running, stop := context.WithCancelCause(ctx)
	var tasks sync.WaitGroup
	defer tasks.Wait()
	defer stop(nil)
	s.serveApps(running, &tasks, stop)
	tasks.Go(func() { stop(s.watch(running)) })
	tasks.Go(func() { stop(s.follow(running)) })

	tip, err := s.work(running)
	linesLeft := err != nil && s.lines != nil
	if err == nil && s.serve {
		s.printServing()
		err = s.keepBusy(running)
	}
	if s.serve && ctx.Err() != nil && !linesLeft { // Ctrl-C is how it is meant to end
		return s.printSummary(s.commonTip())
	}
	if running.Err() != nil {
		err = context.Cause(running)
	}
	switch {
	case err == nil, errors.Is(err, testnet.ErrFork):
		return s.printSummary(tip, err)
	case errors.Is(err, errNoQuorum) && s.json:
		tip, fork := s.commonTip()
		return s.printSummary(tip, errors.Join(err, fork))
	}
	return err
}

// countSpeakers counts the votes in the four steps that every height has.
func (s *swarm) countSpeakers(int) hooks.Hooks {
	count := func(b gossip.Ballot) []gossip.Ballot {
		s.spoke.count(&b.Vote)
		return []gossip.Ballot{b}
	}
	return hooks.Hooks{Tap: func(*gossip.Service) gossip.Tap { return gossip.Tap{Publish: count} }}
}

// work commits all that was asked for, and waits until every survivor has it.
func (s *swarm) work(ctx context.Context) (tip chain.Checkpoint, err error) {
	if s.lines != nil {
		err = s.submitLines(ctx)
	}
	for err == nil && (s.height() < uint64(s.blocks) || s.crashDue()) {
		if err = s.makeBlock(ctx); err == nil {
			err = s.crashOnce(ctx)
		}
	}
	if err == nil {
		err = poll(ctx, func() bool { return !s.pending() })
	}
	if err == nil {
		tip, err = testnet.Agreed(ctx, s.survivors...)
	}
	if err == nil {
		err = poll(ctx, func() bool { return s.tally.reached(tip.Height) })
	}
	return tip, err
}

func (s *swarm) height() (height uint64) {
	for _, n := range s.survivors {
		height = max(height, n.Height())
	}
	return height
}

func (s *swarm) pending() bool {
	return slices.ContainsFunc(s.survivors, func(n *node.Node) bool { return n.Status().PendingTxs > 0 })
}

// commonTip compares the survivors at the last block that all have, without waiting.
func (s *swarm) commonTip() (tip chain.Checkpoint, err error) {
	tip.Height, tip.Hash = s.tally.shown(), s.cluster.Genesis().ID()
	for _, n := range s.survivors {
		tip.Height = min(tip.Height, n.Height())
	}
	for i := 0; i < len(s.survivors) && tip.Height > 0; i++ {
		b, err := s.survivors[i].Block(tip.Height)
		if err != nil {
			return tip, err
		}
		if i > 0 && b.Hash() != tip.Hash {
			return tip, fmt.Errorf("%w on block %d", testnet.ErrFork, tip.Height)
		}
		tip.Hash = b.Hash()
	}
	return tip, nil
}

func (s *swarm) crashDue() bool { return s.crash > 0 && s.cluster.Node(len(s.survivors)) != nil }

// crashOnce stops the nodes of --crash, when the first block has landed.
func (s *swarm) crashOnce(ctx context.Context) error {
	if !s.crashDue() {
		return nil
	}
	if err := poll(ctx, func() bool { return s.tally.reached(1) }); err != nil {
		return err
	}
	for i := len(s.survivors); i < len(s.correct); i++ {
		s.apps[i].stopServing()
		if err := s.cluster.Stop(i); err != nil {
			return err
		}
	}
	s.tally.note(s.notes, fmt.Sprintf("stopped %d of the nodes", s.crash))
	speakers := len(s.survivors)
	for _, fault := range s.faults {
		if fault != testnet.Silent {
			speakers++
		}
	}
	if c := s.cluster.Genesis().Committee; speakers < c.W {
		return fmt.Errorf("%w: %d of %d nodes still speak, and each step needs %d votes", errNoQuorum, speakers, c.N, c.W)
	}
	return nil
}

// watch returns why the swarm cannot go on.
func (s *swarm) watch(ctx context.Context) error {
	patience := swarmPatience + time.Duration(s.cluster.Len())*swarmPatiencePerNode
	var seen uint64
	moved := time.Now()
	for ticks := time.Tick(10 * swarmPoll); ctx.Err() == nil; {
		select {
		case <-ctx.Done():
		case <-ticks:
		}
		var activity uint64
		for i, n := range s.survivors {
			if err := n.Err(); err != nil {
				return fmt.Errorf("%s failed: %w", testnet.Name(i), err)
			}
			activity += n.Stats().VotesSent + n.Height()
		}
		if activity != seen {
			seen, moved = activity, time.Now()
		}
		if time.Since(moved) < patience {
			continue
		}
		for _, n := range s.survivors {
			if status := n.Status(); status.State != node.Idle {
				return fmt.Errorf("%w, and nothing has moved for %v; %s says: %s", errNoQuorum, patience, status.Name, status.Reason)
			}
		}
		moved = time.Now()
	}
	return ctx.Err()
}

func poll(ctx context.Context, holds func() bool) error {
	for ticks := time.Tick(swarmPoll); !holds(); {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-ticks:
		}
	}
	return nil
}
