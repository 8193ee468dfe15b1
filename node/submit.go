package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/client"
	"github.com/coincide-bft/coincide/internal/mempool"
	"github.com/coincide-bft/coincide/internal/replica"
)

// Why a transaction was not accepted.
var (
	ErrEmptyTx   = errors.New("a transaction must have at least one byte")
	ErrTooLarge  = errors.New("too large")
	ErrRefused   = errors.New("the application refused the transaction")
	ErrBusy      = errors.New("too much is waiting to be committed; try again shortly")
	ErrNotMember = replica.ErrNotMember
	ErrBehind    = replica.ErrBehind // the peers have pruned the blocks that it lacks
	ErrHalted    = replica.ErrHalted // see Config.HaltHeight
)

// Submit returns the transactions' ids once all are on this node's disk. From then on
// the node offers them until they are committed, across restarts too. While the node
// is full it waits.
//
// If one transaction is invalid, none is accepted. After any other error some may have
// been; submitting one again, at any node, is harmless within the window for repeats.
func (n *Node) Submit(ctx context.Context, txs ...[]byte) ([]chain.Hash, error) {
	checked, ids, err := n.check(ctx, txs)
	if err != nil {
		return nil, err
	}
	durable := alreadyDone()
	for len(checked) > 0 {
		changed, count := n.feed.changed(), fitting(checked, n.Rules().Limits.BatchBytes)
		accepted, _, err := n.accept(checked[:count])
		switch {
		case err == nil:
			durable, checked = accepted, checked[count:]
		case !errors.Is(err, ErrBusy):
			return nil, err
		case n.await(ctx, changed) != nil:
			return nil, errors.Join(ctx.Err(), n.Err())
		}
	}
	return ids, n.await(ctx, durable)
}

// TrySubmit is Submit, except that it accepts all of the transactions or none, and
// returns [ErrBusy] where Submit would wait.
func (n *Node) TrySubmit(ctx context.Context, txs ...[]byte) ([]chain.Hash, error) {
	s, err := n.trySubmit(ctx, txs)
	return s.Hashes, err
}

func (n *Node) trySubmit(ctx context.Context, txs [][]byte) (client.Submitted, error) {
	checked, ids, err := n.check(ctx, txs)
	if err != nil {
		return client.Submitted{}, err
	}
	var capacity int
	n.read(func(r *replica.Replica) { capacity = r.Load().Capacity })
	if fitting(checked, capacity) < len(checked) {
		return client.Submitted{}, fmt.Errorf("%w: a node holds at most %d bytes that are not committed; submit fewer at once", ErrTooLarge, capacity)
	}
	durable, repeats, err := n.accept(checked)
	if err != nil {
		return client.Submitted{}, err
	}
	return client.Submitted{Hashes: ids, Repeats: repeats}, n.await(ctx, durable)
}

// SubmitAndWait submits a transaction and waits for it, as [Node.Wait] does.
func (n *Node) SubmitAndWait(ctx context.Context, tx []byte) (Receipt, error) {
	return n.wait(ctx, chain.TxID(tx), func() error {
		_, err := n.Submit(ctx, tx)
		return err
	})
}

// RequestBlock makes the network decide a block even if no transaction waits, so
// that a [Builder] is asked for its payload.
func (n *Node) RequestBlock() (err error) {
	n.do(func(r *replica.Replica) { err = r.RequestBlock() })
	return cmp.Or(n.Err(), err)
}

// check returns the transactions and their ids, if all are valid. It copies them, so that the
// caller may reuse its memory.
func (n *Node) check(ctx context.Context, txs [][]byte) ([]chain.Tx, []chain.Hash, error) {
	if err := n.accepting(); err != nil {
		return nil, nil, err
	}
	total := 0
	for i, tx := range txs {
		if err := n.checkTx(ctx, tx); err != nil {
			if len(txs) > 1 {
				err = fmt.Errorf("transaction %d: %w", i, err)
			}
			return nil, nil, err
		}
		total += len(tx)
	}
	copies, checked, ids := make([]byte, 0, total), make([]chain.Tx, len(txs)), make([]chain.Hash, len(txs))
	for i, tx := range txs {
		copies = append(copies, tx...)
		checked[i] = chain.NewTx(copies[len(copies)-len(tx):])
		ids[i] = checked[i].ID()
	}
	n.store.Prefetch(ids) // so that the replica's look-ups, under the lock, are short
	return checked, ids, nil
}

func (n *Node) checkTx(ctx context.Context, tx []byte) error {
	if len(tx) == 0 {
		return ErrEmptyTx
	}
	if limit := n.Rules().Limits.TxBytes; len(tx) > limit {
		return fmt.Errorf("%w: the transaction has %d bytes, and the limit is %d", ErrTooLarge, len(tx), limit)
	}
	checker, checks := n.cfg.App.(Checker)
	if !checks {
		return nil
	}
	err := checker.CheckTx(ctx, tx)
	if err == nil {
		return nil
	}
	// A client that retries must learn that it succeeded, though its nonce is used up.
	if _, committed := n.store.Recent(chain.TxID(tx)); committed {
		return nil
	}
	return fmt.Errorf("%w: %w", ErrRefused, err)
}

// fitting returns how many of txs fit into so many bytes.
func fitting(txs []chain.Tx, bytes int) int {
	for i, tx := range txs {
		if bytes -= len(tx.Bytes()) + chain.TxOverhead; bytes < 0 {
			return i
		}
	}
	return len(txs)
}

func alreadyDone() <-chan struct{} {
	done := make(chan struct{})
	close(done)
	return done
}

// accepting returns why the node takes no submissions, or nil.
func (n *Node) accepting() (err error) {
	n.read(func(r *replica.Replica) { err = r.Accepting() })
	return cmp.Or(n.Err(), err)
}

// accept queues the transactions in the replica. It returns a channel that is closed when they
// are on disk, and the indexes of those that the node had already.
func (n *Node) accept(txs []chain.Tx) (durable <-chan struct{}, repeats []int, err error) {
	n.do(func(r *replica.Replica) {
		var serial mempool.Serial
		serial, err = r.Submit(txs)
		durable, repeats = n.whenAccepted(serial), r.Skipped()
	})
	if errors.Is(err, mempool.ErrFull) {
		err = ErrBusy
	}
	return durable, repeats, cmp.Or(n.Err(), err)
}

// whenAccepted returns a channel that is closed when the submissions up to a serial are on disk.
// The caller holds the lock.
func (n *Node) whenAccepted(serial mempool.Serial) <-chan struct{} {
	if serial <= n.accepted {
		return alreadyDone()
	}
	if n.submitters[serial] == nil {
		n.submitters[serial] = make(chan struct{})
	}
	return n.submitters[serial]
}
