// Package oneshot runs one agreement of any protocol among nodes in this process, over
// the same hosts, topics and repair as a chain. Nothing is stored, since nothing restarts.
package oneshot

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/keystore"
	"github.com/coincide-bft/coincide/p2p"
)

// Config describes a run.
type Config struct {
	Protocol chain.Protocol
	Genesis  *chain.Genesis // its protocol is the binary agreement; any unsampled one for dp
	Keys     []*keystore.Keys
	Inputs   []chain.Hash // one for each member; a [chain.Bit]'s value, except for multivalued
	// Round is the longest that a round of dp lasts. It ends sooner once all has arrived.
	Round  time.Duration
	Logger *slog.Logger
}

// Result is what the nodes decided.
type Result struct {
	Decision chain.Hash // the first node's; zero for ⊥
	Agreed   bool
	Rounds   int // of the node that took the most
	Votes    int // published by all
}

// Run returns when every node has decided.
func Run(ctx context.Context, cfg Config) (result Result, err error) {
	var roster p2p.Roster
	for _, m := range cfg.Genesis.Members {
		id, err := p2p.PeerID(m.IdentityKey)
		if err != nil {
			return result, err
		}
		roster.Members = append(roster.Members, id)
	}
	changed := make(chan struct{}, 1)
	var members []*member
	defer func() {
		for _, m := range members {
			err = errors.Join(err, m.close())
		}
	}()
	var first []peer.AddrInfo
	for i := range cfg.Inputs {
		m, err := startMember(cfg, i, roster, first, changed)
		if err != nil {
			return result, err
		}
		if members = append(members, m); i == 0 {
			first = []peer.AddrInfo{{ID: m.network.Host().ID(), Addrs: m.network.Host().Addrs()}}
		}
	}
	r := run{members, changed}
	if cfg.Protocol == chain.DP {
		err = r.inRounds(ctx, cfg.Round)
	} else {
		err = r.freely(ctx)
	}
	if err != nil {
		return result, fmt.Errorf("not every node decided: %w", err)
	}
	return r.result(), nil
}

type run struct {
	members []*member
	changed chan struct{}
}

func (r run) until(ctx context.Context, holds func(*member) bool) error {
	for slices.ContainsFunc(r.members, func(m *member) bool { return !holds(m) }) {
		select {
		case <-r.changed:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

func (r run) freely(ctx context.Context) error {
	for _, m := range r.members {
		m.begin()
	}
	return r.until(ctx, (*member).decided)
}

// inRounds is dp's round clock.
func (r run) inRounds(ctx context.Context, length time.Duration) error {
	for ctx.Err() == nil {
		var sent []*chain.Verified
		for _, m := range r.members {
			sent = append(sent, m.advance()...)
		}
		if !slices.ContainsFunc(r.members, func(m *member) bool { return !m.decided() }) {
			return nil
		}
		round, cancel := context.WithTimeout(ctx, length)
		_ = r.until(round, func(m *member) bool { return m.holds(sent) }) // what is late is lost
		cancel()
		for _, m := range r.members {
			m.endRound()
		}
	}
	return ctx.Err()
}

func (r run) result() Result {
	result := Result{Agreed: true}
	for i, m := range r.members {
		m.mu.Lock()
		if i == 0 {
			result.Decision = m.decision.Value
		}
		result.Agreed = result.Agreed && m.decision.Value == result.Decision
		result.Rounds, result.Votes = max(result.Rounds, m.machine.Rounds()), result.Votes+m.votes
		m.mu.Unlock()
	}
	return result
}
