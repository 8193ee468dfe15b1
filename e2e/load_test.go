package e2e

import (
	"context"
	"fmt"
	"net/http"
	"sync"
	"testing"
	"time"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/node"
)

// loadPause paces the clients together, so that the load leaves a small machine room to work.
const loadPause = 40 * time.Millisecond

// A load offers transactions to some nodes, running or not, and remembers those that
// were accepted. Every fourth goes to two nodes.
type load struct {
	t    *testing.T
	stop func()

	mu       sync.Mutex
	accepted map[chain.Hash]string
}

func startLoad(t *testing.T, nodes ...*process) *load {
	ctx, cancel := context.WithCancel(t.Context())
	var clients sync.WaitGroup
	l := &load{t: t, accepted: map[chain.Hash]string{}, stop: func() { cancel(); clients.Wait() }}
	t.Cleanup(l.stop)
	for i, p := range nodes {
		clients.Go(func() {
			for count := 0; ctx.Err() == nil; count++ {
				tx := fmt.Sprintf("%d for %s", count, p.home)
				if l.offer(p, tx); count%4 == 0 {
					l.offer(nodes[(i+1)%len(nodes)], tx)
				}
				time.Sleep(loadPause * time.Duration(len(nodes)))
			}
		})
	}
	return l
}

func (l *load) offer(p *process, tx string) {
	if status, _, _ := p.request("/v1/tx", tx); status == http.StatusAccepted {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.accepted[chain.TxID([]byte(tx))] = tx
	}
}

// audit ends the load, and checks that the nodes hold one chain, in which each accepted
// transaction is applied exactly once. It returns the blocks.
func (l *load) audit(nodes ...*process) (blocks []*chain.Block) {
	l.t.Helper()
	l.stop()
	var height uint64
	for _, p := range nodes {
		p.await("has committed all that it accepted", func(s node.Status) bool {
			height = max(height, s.Height)
			return s.PendingTxs == 0
		})
	}
	for _, p := range nodes {
		height = max(height, p.status().Height)
	}
	applied := map[chain.Hash]int{}
	for h := uint64(1); h <= height; h++ {
		blocks = append(blocks, nodes[0].block(h))
		for _, tx := range blocks[h-1].Txs() {
			if applied[tx.ID()]++; applied[tx.ID()] > 1 {
				l.t.Errorf("%q is applied again in block %d", tx.Bytes(), h)
			}
		}
	}
	for id, tx := range l.accepted {
		if applied[id] == 0 {
			l.t.Errorf("%q was accepted, and is lost", tx)
		}
	}
	if len(l.accepted) == 0 {
		l.t.Fatal("no transaction was accepted")
	}
	for _, p := range nodes {
		if p.block(height).Hash() != blocks[height-1].Hash() {
			l.t.Errorf("%s and %s differ at block %d", p.home, nodes[0].home, height)
		}
	}
	l.t.Logf("%d accepted transactions are in %d blocks", len(l.accepted), height)
	return blocks
}

func wantNoEquivocation(nodes ...*process) {
	for _, p := range nodes {
		if answer := get[struct{ Evidence []chain.Evidence }](p, "/v1/evidence"); len(answer.Evidence) > 0 {
			p.t.Errorf("%s saw a member vote twice: %+v", p.home, answer.Evidence)
		}
	}
}
