package httpapi

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

const (
	confirmAfter = 250 * time.Millisecond
	waitingEvery = time.Second
)

// Unfinished is the error of a write that has no result, and may take effect all the same.
type Unfinished struct {
	Cause error
	// Accepted is set if the node has said that the write is on its disk.
	Accepted bool
}

func (e *Unfinished) Error() string { return e.Cause.Error() }
func (e *Unfinished) Unwrap() error { return e.Cause }

// Submit returns once all of the transactions are durable or, with wait, final.
func (c *Client) Submit(ctx context.Context, txs [][]byte, wait bool) (Submitted, error) {
	body, err := json.Marshal(txList{txs})
	if err != nil {
		return Submitted{}, err
	}
	w := &write{client: c, target: c.at("/v1/txs", ""), body: body}
	if wait {
		w.target, w.brief = c.at("/v1/txs", "wait=commit"), w.target
	}
	answer, err := finish[Submitted](ctx, w)
	if err != nil {
		return answer, err
	}
	if max(len(answer.Hashes), len(answer.Receipts)) != len(txs) ||
		slices.ContainsFunc(answer.Repeats, func(i int) bool { return i < 0 || i >= len(answer.Hashes) }) {
		return Submitted{}, c.NotANode()
	}
	// What any one of the requests has added is no repeat, though the others found it there.
	answer.Repeats = slices.DeleteFunc(answer.Repeats, func(i int) bool {
		added := w.added(i)
		if added && i < len(answer.Receipts) {
			answer.Receipts[i].Repeat = false
		}
		return added
	})
	return answer, nil
}

// CheckChange asks whether enough of the members that an edit leads to are running.
func (c *Client) CheckChange(ctx context.Context, edit Edit) (Reach, error) {
	body, err := json.Marshal(edit)
	if err != nil {
		return Reach{}, err
	}
	target := c.at("/v1/members/check", "")
	return call[Reach](ctx, c, target, func() ([]byte, error) { return c.once(ctx, http.MethodPost, target, body) })
}

// Approve has the node approve a change of members, and returns how that stands.
func Approve[Change any](ctx context.Context, c *Client, edit Edit) (change Change, err error) {
	body, err := json.Marshal(edit)
	if err != nil {
		return change, err
	}
	return finish[Change](ctx, &write{client: c, target: c.at("/v1/members", ""), brief: c.at("/v1/members", "wait=accept"), body: body})
}

// Withdraw has the node take its approval back, and returns the changes that remain.
func Withdraw[Members any](ctx context.Context, c *Client) (Members, error) {
	const path = "/v1/members/withdraw"
	return finish[Members](ctx, &write{client: c, target: c.at(path, ""), brief: c.at(path, "wait=accept")})
}

// A write is a POST that may be repeated, and what is known of its fate.
type write struct {
	client *Client
	target *url.URL
	// brief, if target waits for a block, is where the same body is answered once it is durable.
	brief *url.URL
	body  []byte

	unanswered, accepted atomic.Bool

	mu      sync.Mutex
	repeats []int // in order, those that every acceptance so far has listed
}

// accept takes note of an answer that the write is durable.
func (w *write) accept(repeats []int) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.accepted.Swap(true) {
		repeats = slices.DeleteFunc(slices.Clone(repeats), func(i int) bool { return !inSorted(w.repeats, i) })
	}
	w.repeats = repeats
}

// added reports whether an earlier request than the last has added transaction i.
func (w *write) added(i int) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.accepted.Load() && !inSorted(w.repeats, i)
}

func inSorted(list []int, i int) bool {
	_, found := slices.BinarySearch(list, i)
	return found
}

func finish[T any](ctx context.Context, w *write) (T, error) {
	result, err := call[T](ctx, w.client, w.target, func() ([]byte, error) { return w.attempt(ctx) })
	why, answered := errors.AsType[*Error](err)
	decided := answered && (why.Status == http.StatusConflict || why.Status == http.StatusUnprocessableEntity)
	if err != nil && !decided && (w.accepted.Load() || w.unanswered.Load()) {
		err = &Unfinished{err, w.accepted.Load()}
	}
	return result, err
}

func (w *write) attempt(ctx context.Context) ([]byte, error) {
	var helpers sync.WaitGroup
	defer helpers.Wait()
	meanwhile, stop := context.WithCancel(ctx)
	defer stop()
	helpers.Go(func() { w.confirm(meanwhile) })
	helpers.Go(func() {
		for w.client.Waiting != nil && pause(meanwhile, waitingEvery) {
			w.client.Waiting(meanwhile, w.accepted.Load())
		}
	})
	traced := httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{GotConn: func(httptrace.GotConnInfo) { w.unanswered.Store(true) }})
	answer, err := w.client.once(traced, http.MethodPost, w.target, w.body)
	if why, answered := errors.AsType[*Error](err); answered {
		if w.unanswered.Store(false); why.Accepted {
			w.accept(why.Repeats)
		}
	}
	return answer, err
}

// confirm learns whether a write that is slow to be committed is durable.
func (w *write) confirm(ctx context.Context) {
	if w.brief == nil || w.accepted.Load() || !pause(ctx, confirmAfter) {
		return
	}
	var taken Submitted // the answer to an approval has none of its keys
	answer, err := w.client.once(ctx, http.MethodPost, w.brief, w.body)
	if why, answered := errors.AsType[*Error](err); answered && why.Accepted {
		w.accept(why.Repeats)
	} else if err == nil && json.Unmarshal(answer, &taken) == nil {
		w.accept(taken.Repeats)
	}
}
