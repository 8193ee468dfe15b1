//go:build linux

package main

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/p2p"
	"github.com/coincide-bft/coincide/scripts/internal/wait"
)

const warmUpSeconds, measuredSeconds = 2, 10

// delayLinks, with -delay, puts a relay before each member, and lets the others know no other address of it.
func (r *run) delayLinks(basePort int) error {
	if r.delay == 0 {
		return nil
	}
	var peers []string
	for i, m := range r.members {
		relay, err := newRelay(fmt.Sprint("127.0.0.1:", basePort+2*i), r.delay)
		if err != nil {
			return err
		}
		r.relays = append(r.relays, relay)
		id, err := p2p.PeerID(r.genesis.Members[i].IdentityKey)
		if err != nil {
			return err
		}
		address := fmt.Sprint("/ip4/127.0.0.1/tcp/", relay.port())
		m.env, peers = []string{"COINCIDE_ANNOUNCE=" + address}, append(peers, fmt.Sprint(address, "/p2p/", id))
	}
	for i, m := range r.members {
		m.env = append(m.env, "COINCIDE_PEERS="+strings.Join(slices.Delete(slices.Clone(peers), i, i+1), ","))
	}
	return nil
}

// measure, with -delay, prints the time from a transaction's turn until its receipt. They
// go to the members in turn, at -rate, however long the earlier ones take.
func (r *run) measure(ctx context.Context, stage string) error {
	if r.delay == 0 {
		return nil
	}
	for _, m := range r.members {
		if _, err := r.awaitStatus(ctx, m, "be idle among the others", func(s node.Status) bool { return s.State == node.Idle && s.Peers == len(r.members)-1 }); err != nil {
			return err
		}
	}
	ctx, cancel := context.WithTimeout(ctx, r.patience+(warmUpSeconds+measuredSeconds)*time.Second)
	defer cancel()
	clients, ctx := errgroup.WithContext(ctx)
	took, began := make([]time.Duration, (warmUpSeconds+measuredSeconds)*r.rate), time.Now()
	for i := range took {
		turn := began.Add(time.Duration(i) * time.Second / time.Duration(r.rate))
		clients.Go(func() error {
			if err := wait.Sleep(ctx, time.Until(turn)); err != nil {
				return err
			}
			_, err := r.load.commit(ctx, r.members[i%len(r.members)])
			took[i] = time.Since(turn)
			return err
		})
	}
	if err := clients.Wait(); err != nil {
		return fmt.Errorf("measure the latency of %s: %w", stage, err)
	}
	took = took[warmUpSeconds*r.rate:]
	slices.Sort(took)
	fmt.Printf("latency, %s: p50 %d ms, p99 %d ms (%d transactions, %v each way)\n",
		stage, took[len(took)/2].Milliseconds(), took[len(took)*99/100].Milliseconds(), len(took), r.delay)
	return nil
}
