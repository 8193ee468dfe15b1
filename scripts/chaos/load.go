//go:build linux

package main

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/coincide-bft/coincide/examples/kvstore/kv"
	"github.com/coincide-bft/coincide/scripts/internal/audit"
	"github.com/coincide-bft/coincide/scripts/internal/wait"
)

const (
	clients    = 10
	opTimeout  = 2 * time.Second // then the client tries another member, or its next operation
	liveKeys   = 3               // few, so that clients collide
	opsPerKeys = 3000            // then other keys are used, which bounds the work of checking one
)

// An event is an operation as its client saw it.
type event struct {
	Op           kv.Op
	Call, Return time.Duration // since the run began
	AcceptedBy   string        // a node that said it was durable, if any did
	Answered     bool          // otherwise it may take effect at any time after Call, or never
	Answer       string
}

type history struct {
	began  time.Time
	issued atomic.Uint64
	mu     sync.Mutex
	events []event
}

func (h *history) begin(op kv.Op) event { return event{Op: op, Call: time.Since(h.began)} }

func (h *history) end(e event) {
	e.Return = time.Since(h.began)
	h.mu.Lock()
	defer h.mu.Unlock()
	h.events = append(h.events, e)
}

func (h *history) accepted() (all []audit.Accepted) {
	for _, e := range h.events {
		if e.AcceptedBy != "" {
			all = append(all, audit.Accepted{Tx: e.Op.Tx(), By: e.AcceptedBy, At: e.Call})
		}
	}
	return all
}

// next makes an operation. No value is written twice, which checkLinearizable relies on.
func (h *history) next(client string, kind kv.Kind, key int) kv.Op {
	number := h.issued.Add(1)
	op := kv.Op{Client: client, Nonce: number, Kind: kind, Key: fmt.Sprint("k", number/opsPerKeys, ".", key)}
	if kind == kv.Put {
		op.Value = fmt.Sprint("v", number)
	}
	return op
}

// try submits the operation to p, and waits there for its answer.
func (e *event) try(ctx context.Context, p *process) error {
	if _, err := submitOp.ask(ctx, p, e.Op); err != nil {
		return err
	}
	e.AcceptedBy = p.name
	answer, err := awaitOp.ask(ctx, p, e.Op)
	e.Answer, e.Answered = answer, err == nil
	return err
}

// startLoad returns a function that ends the load and waits for it.
func (r *run) startLoad(ctx context.Context) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	var group sync.WaitGroup
	for i := range clients {
		group.Go(func() { r.client(ctx, i) })
	}
	return func() {
		cancel()
		group.Wait()
	}
}

func (r *run) client(ctx context.Context, i int) {
	random := rand.New(rand.NewPCG(r.seed, uint64(1+i)))
	meanGap := float64(clients*time.Second) / float64(r.rate)
	for wait.Sleep(ctx, time.Duration(random.ExpFloat64()*meanGap)) == nil {
		kind := []kv.Kind{kv.Get, kv.Put}[random.IntN(2)]
		e := r.history.begin(r.history.next(fmt.Sprint("client", i), kind, random.IntN(liveKeys)))
		// Few are tried again, since a second copy would hide the loss of the first.
		for again := true; again; again = !e.Answered && random.IntN(4) == 0 {
			members := r.members()
			attempt, cancel := context.WithTimeout(ctx, opTimeout)
			p := members[random.IntN(len(members))]
			_ = e.try(attempt, p) // e records how far it got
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
	if s, err := getStatus.ask(ctx, p, none{}); err == nil {
		r.inFlight[len(s.InFlight)]++
	}
}

// probe reads through every member, and returns how long after since the first and the
// last of them answered. Each answer takes a new block with that member's batch in it.
func (r *run) probe(ctx context.Context, since time.Time) (first, last time.Duration, err error) {
	members := r.members()
	took := make([]time.Duration, len(members))
	err = each(ctx, members, func(ctx context.Context, i int, p *process) error {
		e := r.history.begin(r.history.next("probe-"+p.name, kv.Get, 0))
		err := r.await(ctx, "a read through "+p.name, func(ctx context.Context) error { return e.try(ctx, p) })
		took[i] = time.Since(since)
		r.history.end(e)
		return err
	})
	return slices.Min(took), slices.Max(took), err
}
