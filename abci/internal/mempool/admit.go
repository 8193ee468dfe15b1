package mempool

import (
	"context"
	"errors"
	"fmt"

	abci "github.com/cometbft/cometbft/abci/types"
	"golang.org/x/sync/errgroup"

	"github.com/coincide-bft/coincide/chain"
)

// maxGroup is how many transactions are checked in one turn, and so may hold up a Commit.
const maxGroup = 512

// Submitter is the node.
type Submitter interface {
	Submit(ctx context.Context, txs ...[]byte) ([]chain.Hash, error)
	Rules() chain.Rules
}

// A Ticket is a transaction on its way into the pool.
type Ticket struct {
	Hash chain.Hash

	tx       []byte
	done     chan struct{}
	response *abci.ResponseCheckTx
	err      error
}

// Wait returns the answer of CheckTx. If that passes, the transaction is on the node's disk by then.
func (t *Ticket) Wait(ctx context.Context) (*abci.ResponseCheckTx, error) {
	select {
	case <-t.done:
		return t.response, t.err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (t *Ticket) end(err error) {
	t.err = err
	close(t.done)
}

// An offer is an envelope on its way to the node.
type offer struct {
	entry    *entry
	envelope []byte
	ticket   *Ticket // nil if it is offered again
}

// Broadcast puts a transaction in line, behind those of earlier calls. It never waits, and keeps tx.
func (p *Pool) Broadcast(tx []byte) (*Ticket, error) {
	t := &Ticket{Hash: chain.TxID(tx), tx: tx, done: make(chan struct{})}
	p.mu.Lock()
	defer p.mu.Unlock()
	if err := p.tooLarge(tx); err != nil {
		return nil, err
	}
	switch {
	case p.known(t.Hash):
		return nil, ErrKnown
	case p.admitted >= p.cfg.Size || p.bytes+len(tx) > maxBytes:
		return nil, fmt.Errorf("%w: %d transactions of %d bytes wait, and the limits are %d and %d", ErrFull, p.admitted, p.bytes, p.cfg.Size, maxBytes)
	}
	p.admitted, p.bytes = p.admitted+1, p.bytes+len(tx)
	p.incoming <- t // there is room for Size
	return t, nil
}

func (p *Pool) tooLarge(tx []byte) error {
	if p.limit == 0 || len(tx) <= p.limit {
		return nil
	}
	return fmt.Errorf("%w: it has %d bytes, and the limit is %d", ErrTooLarge, len(tx), p.limit)
}

func (p *Pool) known(hash chain.Hash) bool { return p.byHash[hash] != nil || p.succeeded(hash) }

// Size returns how many transactions wait, and their bytes.
func (p *Pool) Size() (txs, bytes int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.admitted, p.bytes
}

// SetLimit gives the most bytes that a block can hold in one transaction, and the chain's own limit.
func (p *Pool) SetLimit(block, chain int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.limit = max(min(block, chain-envelopeBytes), 1)
}

// Check runs CheckTx on a transaction that the pool does not take.
func (p *Pool) Check(ctx context.Context, tx []byte) (*abci.ResponseCheckTx, error) {
	end, err := p.takeTurn(ctx)
	if err != nil {
		return nil, err
	}
	defer end()
	responses, err := p.cfg.App.CheckTxs(ctx, []abci.RequestCheckTx{{Tx: tx}})
	if err != nil {
		return nil, err
	}
	if responses[0].IsOK() && len(p.passed) < CacheSize {
		p.passed[chain.TxID(tx)] = true
	}
	return responses[0], nil
}

type fromPool struct{}

// CheckBare is Check for what is submitted to the node directly. The pool's own offers pass.
func (p *Pool) CheckBare(ctx context.Context, data []byte) error {
	if ctx.Value(fromPool{}) != nil {
		return nil
	}
	tx, _ := Unwrap(data)
	r, err := p.Check(ctx, tx)
	if err == nil && !r.IsOK() {
		err = fmt.Errorf("CheckTx answers with code %d: %.200q", r.Code, r.Log)
	}
	return err
}

// Run checks and offers transactions until ctx ends, or the application is lost.
func (p *Pool) Run(ctx context.Context, node Submitter) error {
	tasks, ctx := errgroup.WithContext(ctx)
	tasks.Go(func() error { return p.checkLoop(ctx) })
	tasks.Go(func() error { return p.offerLoop(context.WithValue(ctx, fromPool{}, true), node) })
	return tasks.Wait()
}

func (p *Pool) checkLoop(ctx context.Context) error {
	for {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case first := <-p.incoming:
			if err := p.admit(ctx, first); err != nil {
				return err
			}
		}
	}
}

// admit checks a ticket, and those that have queued up behind it.
func (p *Pool) admit(ctx context.Context, first *Ticket) error {
	end, err := p.takeTurn(ctx)
	if err != nil {
		return err
	}
	defer end()
	group := []*Ticket{first}
	for range min(len(p.incoming), maxGroup) {
		group = append(group, <-p.incoming)
	}
	group = p.unknown(group)
	requests := make([]abci.RequestCheckTx, len(group))
	for i, t := range group {
		requests[i].Tx = t.tx
	}
	responses, err := p.cfg.App.CheckTxs(ctx, requests)
	p.mu.Lock()
	defer p.mu.Unlock()
	for i, t := range group {
		if err == nil {
			t.response = responses[i]
		}
		p.release(t)
		switch oversize := p.tooLarge(t.tx); {
		case err != nil || !t.response.IsOK():
			t.end(err)
		case oversize != nil: // the limit may have come after it
			t.end(oversize)
		case p.known(t.Hash): // a block has brought it meanwhile
			t.end(nil)
		default:
			p.serial++
			e := &entry{hash: t.Hash, tx: t.tx, serial: p.serial, checked: true}
			e.rewrap(0)
			p.adopt(e)
			p.offer(e, t)
		}
	}
	return err
}

func (p *Pool) release(t *Ticket) { p.admitted, p.bytes = p.admitted-1, p.bytes-len(t.tx) }

// unknown refuses the tickets whose transactions have come before, and returns the others.
func (p *Pool) unknown(group []*Ticket) (fresh []*Ticket) {
	p.mu.Lock()
	defer p.mu.Unlock()
	seen := make(map[chain.Hash]bool, len(group))
	for _, t := range group {
		if seen[t.Hash] || p.known(t.Hash) {
			p.release(t)
			t.end(ErrKnown)
		} else {
			seen[t.Hash], fresh = true, append(fresh, t)
		}
	}
	return fresh
}

func (p *Pool) offer(e *entry, t *Ticket) {
	e.left, p.outgoing = false, append(p.outgoing, offer{e, e.envelope, t})
	select {
	case p.wake <- struct{}{}:
	default:
	}
}

// offerLoop gives the node all that has queued up, with one sync.
func (p *Pool) offerLoop(ctx context.Context, node Submitter) error {
	for {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-p.wake:
		}
		p.mu.Lock()
		offers := p.outgoing
		p.outgoing = nil
		p.mu.Unlock()
		limit := node.Rules().Limits.TxBytes
		var envelopes [][]byte
		for _, o := range offers {
			if len(o.envelope) <= limit { // or the node would refuse them all
				envelopes = append(envelopes, o.envelope)
			}
		}
		_, err := node.Submit(ctx, envelopes...)
		if ctx.Err() != nil {
			return ctx.Err()
		}
		p.offered(offers, limit, err)
	}
}

func (p *Pool) offered(offers []offer, limit int, refusal error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, o := range offers {
		err := refusal
		if len(o.envelope) > limit {
			err = fmt.Errorf("%w: it has %d bytes, and the limit is %d", ErrTooLarge, len(o.entry.tx), limit-envelopeBytes)
		}
		switch {
		case err == nil:
		case o.ticket == nil && !errors.Is(err, ErrTooLarge):
			o.entry.left = true // it was accepted once, so it is tried again after the next block
		default:
			p.remove(o.entry)
		}
		if o.ticket != nil {
			o.ticket.end(err)
		}
	}
}
