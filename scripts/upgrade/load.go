//go:build linux

package main

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/coincide-bft/coincide/scripts/internal/audit"
	"github.com/coincide-bft/coincide/scripts/internal/wait"
)

// One transaction in repeatEvery goes to two nodes, so the versions must agree on repeats.
const repeatEvery = 4

// A load makes transactions, and remembers those that were accepted.
type load struct {
	began  time.Time
	issued atomic.Uint64

	mu       sync.Mutex
	accepted []audit.Accepted
}

// start offers transactions to the members, running or not. It returns a function that
// ends this and waits for it.
func (l *load) start(ctx context.Context, members []*member, rate int) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	gap := time.Duration(len(members)) * time.Second / time.Duration(rate)
	var clients sync.WaitGroup
	for i, m := range members {
		clients.Go(func() {
			for count := 0; wait.Sleep(ctx, gap) == nil; count++ {
				tx := l.next()
				l.offer(ctx, m, tx)
				if count%repeatEvery == 0 {
					l.offer(ctx, members[(i+1)%len(members)], tx)
				}
			}
		})
	}
	return func() {
		cancel()
		clients.Wait()
	}
}

func (l *load) next() []byte { return fmt.Append(nil, "tx", l.issued.Add(1)) }

// commit has a member commit a new transaction, and returns its height.
func (l *load) commit(ctx context.Context, m *member) (uint64, error) {
	return l.commitTx(ctx, m, l.next())
}

func (l *load) commitTx(ctx context.Context, m *member, tx []byte) (uint64, error) {
	receipt, err := m.client.SubmitAndWait(ctx, tx)
	if err == nil {
		l.remember(m, tx)
	}
	return receipt.Height, err
}

func (l *load) offer(ctx context.Context, m *member, tx []byte) {
	if _, err := m.client.Submit(ctx, tx); err == nil { // a node that is down promises nothing
		l.remember(m, tx)
	}
}

func (l *load) remember(m *member, tx []byte) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.accepted = append(l.accepted, audit.Accepted{Tx: tx, By: m.name, At: time.Since(l.began)})
}
