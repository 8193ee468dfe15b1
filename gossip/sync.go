package gossip

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/coincide-bft/coincide/chain"
)

// A syncer fetches the blocks that peers say they have. A tip is only a claim: it
// is believed as far as certified blocks bear it out.
type syncer struct {
	*Service
	wake    chan struct{}
	guests  chan struct{} // a slot for each non-member being served
	target  atomic.Uint64
	oldest  atomic.Uint64
	fetches chan struct{} // held while blocks are fetched: a peer serves one stream at a time
}

func newSyncer(s *Service) *syncer {
	return &syncer{Service: s, wake: make(chan struct{}, 1), guests: make(chan struct{}, maxSyncServed), fetches: make(chan struct{}, 1)}
}

// SyncStatus describes catching up. Both fields are 0 when the node is not behind.
type SyncStatus struct {
	Target uint64 // the tip of the peer that is delivering blocks
	Oldest uint64 // if the peers have pruned the next block, the oldest that one still has
}

// SyncStatus returns how catching up stands.
func (s *Service) SyncStatus() SyncStatus {
	return SyncStatus{s.syncer.target.Load(), s.syncer.oldest.Load()}
}

func (s *Service) takeTip(l *link, theirs Tip) {
	l.mu.Lock()
	l.tip = theirs
	l.mu.Unlock()
	switch ours := s.Local.Tip(); {
	case theirs.Height < ours.Height:
		s.send(l, Message{Tip: &ours})
	case theirs.Height > ours.Height, s.syncer.oldest.Load() != 0:
		signal(s.syncer.wake)
	}
}

func (s *syncer) loop() {
	for {
		select {
		case <-s.ctx.Done():
			return
		case <-s.wake:
		}
		for more := true; more && s.ctx.Err() == nil; {
			more = s.round()
		}
		s.target.Store(0)
	}
}

// A span is the blocks asked of one peer.
type span struct {
	*link
	from, to uint64
	tip      uint64
	blocks   chan *chain.Block
	err      error // set before blocks is closed
}

// round fetches consecutive spans from several peers at once, and imports them in
// order. It reports whether there was anyone to ask.
func (s *syncer) round() bool {
	spans := s.plan(s.Local.Tip().Height + 1)
	if len(spans) == 0 {
		return false
	}
	s.fetches <- struct{}{}
	defer func() { <-s.fetches }()
	ctx, cancel := context.WithCancel(s.ctx)
	defer cancel()
	for _, sp := range spans {
		s.start(ctx, sp)
	}
	defer s.Local.Imported(s.ctx)
	for _, sp := range spans {
		if err := s.importSpan(sp); err != nil {
			s.giveUpOn(sp.link, err)
			break
		}
		if sp.to == sp.tip && sp.to-spans[0].from > 2 {
			s.sendTip(sp.link) // a busy chain has moved on, and the answer will say so
		}
	}
	return true
}

// A source is a peer's claim, with its record.
type source struct {
	*link
	claim    Tip
	failures int
}

// sources returns the peers that are not resting, those that have failed least first.
func (s *syncer) sources() (sources []source, peers int) {
	links, now := s.linksWhere(s.admitted), time.Now()
	for _, l := range links {
		if failures, resting := l.account.record(now); !resting {
			l.mu.Lock()
			sources = append(sources, source{l, l.tip, failures})
			l.mu.Unlock()
		}
	}
	slices.SortStableFunc(sources, func(a, b source) int { return a.failures - b.failures })
	return sources, len(links)
}

func (s *syncer) plan(from uint64) (spans []*span) {
	oldest, pruned := uint64(0), 0
	sources, peers := s.sources()
	for _, src := range sources {
		switch tip := src.claim; {
		case tip.Height < from || len(spans) == syncPeers:
		case tip.Oldest > from:
			if pruned++; oldest == 0 || tip.Oldest < oldest {
				oldest = tip.Oldest
			}
		default:
			to := min(tip.Height, from+syncSpan-1)
			spans, from = append(spans, &span{link: src.link, from: from, to: to, tip: tip.Height}), to+1
		}
	}
	// A third of the peers may be lying, and must not send an operator for a backup.
	if len(spans) > 0 || 3*pruned <= peers {
		oldest = 0
	}
	if s.oldest.Swap(oldest) == 0 && oldest != 0 {
		s.Logger.Warn("the peers have pruned the next block; restore a recent backup, or connect to a node that keeps all", "next", from, "oldest", oldest)
	}
	return spans
}

func (s *syncer) start(ctx context.Context, sp *span) {
	sp.blocks = make(chan *chain.Block)
	if !s.enter() {
		sp.err = context.Canceled
		close(sp.blocks)
		return
	}
	go func() {
		defer s.tasks.Done()
		defer close(sp.blocks)
		sp.err = s.fetch(ctx, sp)
	}()
}

func (s *syncer) importSpan(sp *span) error {
	grace := time.NewTimer(syncGrace)
	defer grace.Stop()
	for {
		select {
		case b, more := <-sp.blocks:
			if !more {
				return sp.err
			}
			if err := s.importBlock(sp, b); err != nil {
				return err
			}
		case <-grace.C:
			if s.outranked(sp) {
				return errors.New("it is slow, and a peer with a better record has the next block")
			}
		}
		grace.Reset(syncGrace)
	}
}

func (s *syncer) importBlock(sp *span, b *chain.Block) error {
	if b.Height <= s.Local.Tip().Height {
		// Nothing checks a block that came in vain. The debt delays the peer's next claim.
		sp.account.meters[directBudget].spend(streamCosts+byteUnits(blockBytes(b)), time.Now())
		return nil
	}
	if err := s.Local.Import(s.ctx, b); err != nil {
		if s.ctx.Err() == nil {
			s.penalise(sp.id, err)
		}
		return err
	}
	if sp.tip > b.Height+1 {
		s.target.Store(sp.tip)
	}
	return nil
}

// outranked reports whether a peer that has failed less often claims the next block.
func (s *syncer) outranked(sp *span) bool {
	failures, _ := sp.account.record(time.Now())
	next := s.Local.Tip().Height + 1
	sources, _ := s.sources()
	return slices.ContainsFunc(sources, func(src source) bool {
		return src.failures < failures && src.claim.Oldest <= next && next <= src.claim.Height
	})
}

// giveUpOn forgets a peer's claim, and lets it rest for longer each time.
func (s *syncer) giveUpOn(l *link, err error) {
	s.Logger.Debug("block sync failed; trying another peer", "peer", l.id, "error", err)
	l.account.noteFailure(time.Now())
	l.mu.Lock()
	defer l.mu.Unlock()
	l.tip = Tip{}
}

// record returns a peer's recent failures. Only time wipes them out: a success is
// something that a faulty peer can have whenever it likes.
func (a *account) record(now time.Time) (failures int, resting bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if now.Sub(a.resumeAt) > maxSyncPause {
		a.failures = 0
	}
	return a.failures, now.Before(a.resumeAt)
}

func (a *account) noteFailure(now time.Time) {
	failures, _ := a.record(now)
	a.mu.Lock()
	defer a.mu.Unlock()
	a.failures = min(failures+1, 10)
	a.resumeAt = now.Add(min(25*time.Millisecond<<(2*a.failures), maxSyncPause))
}

// Refetch asks one peer after another for an old block, until check accepts one.
func (s *Service) Refetch(ctx context.Context, height uint64, check func(*chain.Block) error) (*chain.Block, error) {
	select {
	case s.syncer.fetches <- struct{}{}:
		defer func() { <-s.syncer.fetches }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	failures := []error{fmt.Errorf("no peer gave block %d", height)}
	for _, l := range s.linksWhere(s.admitted) {
		sp := &span{link: l, from: height, to: height}
		s.syncer.start(ctx, sp)
		b := <-sp.blocks
		for range sp.blocks {
		}
		err := sp.err
		if err == nil {
			if err = check(b); err == nil {
				return b, nil
			}
		}
		failures = append(failures, fmt.Errorf("%v: %w", l.id, err))
	}
	return nil, errors.Join(failures...)
}
