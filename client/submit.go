package client

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"

	"github.com/coincide-bft/coincide/chain"
)

// Submitted is the answer to a list of transactions that are not waited for.
type Submitted struct {
	Hashes  []chain.Hash `json:"hashes"`            // in their order
	Repeats []int        `json:"repeats,omitempty"` // indexes of those that the node had already
}

// Receipt says where a transaction was committed, and what came of it.
type Receipt struct {
	Hash   chain.Hash `json:"hash"`
	Height uint64     `json:"height"`
	Index  int        `json:"index"`
	// Repeat says that the request added nothing, since the node had the transaction already.
	// The receipt is then that of the first.
	Repeat bool `json:"repeat"`
	// Result is nil if the application gives none, or if the block is pruned.
	Result *chain.Result `json:"result,omitempty"`
}

// Failed reports whether the application gave the transaction a code other than 0.
func (r Receipt) Failed() bool { return r.Result != nil && r.Result.Code != 0 }

// Submit returns once all of the transactions are on the node's disk. From then on the node
// offers them until they are committed. It accepts all or none, and at most 100,000 at once.
func (c *Client) Submit(ctx context.Context, txs ...[]byte) (Submitted, error) {
	answer, err := c.submit(ctx, txs, false)
	return answer.Submitted, err
}

// SubmitAndWait returns once a transaction is final, and applied at this node. That it is final does
// not say that it did what it was meant to: see [Receipt.Failed].
//
// The same bytes are committed only once within the chain's window for repeats. To do the same
// thing twice, put a number of your own into each transaction.
func (c *Client) SubmitAndWait(ctx context.Context, tx []byte) (Receipt, error) {
	receipts, err := c.SubmitAllAndWait(ctx, tx)
	if err != nil {
		return Receipt{}, err
	}
	return receipts[0], nil
}

// SubmitAllAndWait is [Client.Submit], and then waits as [Client.SubmitAndWait] does. The receipts are
// in the order of txs.
func (c *Client) SubmitAllAndWait(ctx context.Context, txs ...[]byte) ([]Receipt, error) {
	answer, err := c.submit(ctx, txs, true)
	if err != nil {
		return nil, err
	}
	for _, i := range answer.Abridged {
		whole, err := c.Locate(ctx, answer.Receipts[i].Hash)
		if err == nil && whole.Result == nil {
			err = ErrPruned
		}
		if err != nil {
			return nil, &UnfinishedError{fmt.Errorf("all are final, but the result of transaction %d could not be fetched: %w", i, err), true}
		}
		answer.Receipts[i].Result = whole.Result
	}
	return answer.Receipts, nil
}

type submitAnswer struct {
	Submitted
	Receipts []Receipt `json:"receipts"`
	Abridged []int     `json:"abridged"` // indexes of the receipts whose results' data did not fit
}

func (c *Client) submit(ctx context.Context, txs [][]byte, wait bool) (submitAnswer, error) {
	body, err := json.Marshal(map[string][][]byte{"txs": txs})
	if err != nil {
		return submitAnswer{}, err
	}
	w := &write{client: c, request: c.posting("/v1/txs", "", body)}
	if wait {
		w.request, w.brief = c.posting("/v1/txs", "wait=commit", body), new(w.request)
	}
	answer, err := finish[submitAnswer](ctx, w)
	if err != nil {
		return submitAnswer{}, err
	}
	count := len(answer.Hashes)
	if wait {
		count = len(answer.Receipts)
	}
	if count != len(txs) || slices.ContainsFunc(slices.Concat(answer.Repeats, answer.Abridged), func(i int) bool { return i < 0 || i >= count }) {
		return submitAnswer{}, c.notANode()
	}
	// What any one of the requests has added is no repeat, though the others found it there.
	answer.Repeats = slices.DeleteFunc(answer.Repeats, func(i int) bool {
		added := w.added(i)
		if added && wait {
			answer.Receipts[i].Repeat = false
		}
		return added
	})
	return answer, nil
}
