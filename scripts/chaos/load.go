//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/coincide-bft/coincide/client"
	"github.com/coincide-bft/coincide/scripts/internal/audit"
	"github.com/coincide-bft/coincide/scripts/internal/wait"
)

const (
	clients    = 10
	opTimeout  = 2 * time.Second // then the client tries another member, or its next operation
	liveKeys   = 3               // few, so that clients collide
	opsPerKeys = 3000            // then other keys are used, which bounds the work of checking one
)

// An op is a read of a key, or a write if it has a value.
type op struct{ Key, Value string }

func (o op) writes() bool { return o.Value != "" }
func (o op) tx() []byte   { return []byte(o.Key + "=" + o.Value) }

// An event is an operation as its client saw it.
type event struct {
	Op           op
	Call, Return time.Duration // since the run began
	AcceptedBy   string        // a node that said it was durable, if any did
	Answered     bool          // otherwise it may take effect at any time after Call, or never
	Answer       string        // of a read; empty if the key has no value
	Node         string        // that was asked last
	Height       uint64        // at which it was answered
}

type history struct {
	began  time.Time
	issued atomic.Uint64
	mu     sync.Mutex
	events []event
}

func (h *history) begin(o op) event { return event{Op: o, Call: time.Since(h.began)} }

func (h *history) end(e event) {
	e.Return = time.Since(h.began)
	h.mu.Lock()
	defer h.mu.Unlock()
	h.events = append(h.events, e)
}

func (h *history) accepted() (all []audit.Accepted) {
	for _, e := range h.events {
		if e.AcceptedBy != "" {
			all = append(all, audit.Accepted{Tx: e.Op.tx(), By: e.AcceptedBy, At: e.Call})
		}
	}
	return all
}

// next makes an operation. No value is written twice, which checkLinearizable relies on.
func (h *history) next(writes bool, key int) op {
	number := h.issued.Add(1)
	o := op{Key: fmt.Sprint("k", number/opsPerKeys, ".", key)}
	if writes {
		o.Value = fmt.Sprint("v", number)
	}
	return o
}

// read makes one fresh read at p, and returns its height.
func (h *history) read(ctx context.Context, p *process) (uint64, error) {
	e := h.begin(h.next(false, 0))
	err := e.try(ctx, p, true)
	h.end(e)
	return e.Height, err
}

// try has p answer the operation.
func (e *event) try(ctx context.Context, p *process, fresh bool) error {
	if e.Node = p.name; e.Op.writes() {
		return e.write(ctx, p)
	}
	answer, err := p.client.Query(ctx, client.Query{Path: e.Op.Key, Fresh: fresh})
	if errors.Is(err, client.ErrNotFound) {
		err = nil
	}
	e.Answer, e.Height, e.Answered = string(answer.Value), answer.Height, err == nil
	return err
}

func (e *event) write(ctx context.Context, p *process) error {
	if !p.writers.TryRLock() {
		return errors.New(p.name + " is about to be wiped")
	}
	defer p.writers.RUnlock()
	if _, err := p.client.Submit(ctx, e.Op.tx()); err != nil {
		return err
	}
	e.AcceptedBy = p.name
	receipt, err := p.client.SubmitAndWait(ctx, e.Op.tx())
	e.Height, e.Answered = receipt.Height, err == nil
	return err
}

// startLoad returns a function that ends the load and waits for it.
func (r *run) startLoad(ctx context.Context) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	var group sync.WaitGroup
	for i := range clients {
		group.Go(func() { r.operate(ctx, i) })
	}
	return func() {
		cancel()
		group.Wait()
	}
}

// operate is the life of one client.
func (r *run) operate(ctx context.Context, i int) {
	random := rand.New(rand.NewPCG(r.seed, uint64(1+i)))
	meanGap := float64(clients*time.Second) / float64(r.rate)
	for wait.Sleep(ctx, time.Duration(random.ExpFloat64()*meanGap)) == nil {
		e := r.history.begin(r.history.next(random.IntN(2) == 0, random.IntN(liveKeys)))
		// Few are tried again, since a second copy would hide the loss of the first.
		for again := true; again; again = !e.Answered && random.IntN(4) == 0 {
			members := r.members()
			if !e.Op.writes() && random.IntN(8) == 0 { // one that is joining or leaving must answer rightly, or refuse
				members = r.all[:r.nodes+spares]
			}
			attempt, cancel := context.WithTimeout(ctx, opTimeout)
			p := members[random.IntN(len(members))]
			_ = e.try(attempt, p, !r.plain) // e records how far it got
			if i == 0 {
				r.countInFlight(attempt, p)
			}
			cancel()
		}
		r.history.end(e)
	}
}

// countInFlight shows how much of the run has overlapping heights.
func (r *run) countInFlight(ctx context.Context, p *process) {
	if s, err := p.client.Status(ctx); err == nil {
		r.inFlight[len(s.InFlight)]++
	}
}

// probe reads through every member, and returns how long after since the first and the
// last of them answered. Each answer takes a new block with that member's batch in it.
func (r *run) probe(ctx context.Context, since time.Time) (first, last time.Duration, err error) {
	members := r.members()
	took := make([]time.Duration, len(members))
	err = each(ctx, members, func(ctx context.Context, i int, p *process) error {
		err := r.await(ctx, "a read through "+p.name, func(ctx context.Context) error {
			_, err := r.history.read(ctx, p)
			return err
		})
		took[i] = time.Since(since)
		return err
	})
	return slices.Min(took), slices.Max(took), err
}
