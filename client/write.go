package client

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptrace"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/coincide-bft/coincide/internal/sleep"
)

const confirmAfter = 250 * time.Millisecond

// A write is a POST that may be repeated, and what is known of its fate.
type write struct {
	client  *Client
	request request
	// brief is the same request without the wait for a block: it is answered once the write is
	// durable. It is nil if request itself does not wait.
	brief *request

	unanswered atomic.Bool // the last attempt may have reached the node, but got no answer
	accepted   atomic.Bool // the node has said that the write is durable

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

// added reports whether transaction i was new to the node in an earlier request of this write.
func (w *write) added(i int) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.accepted.Load() && !inSorted(w.repeats, i)
}

func inSorted(list []int, i int) bool {
	_, found := slices.BinarySearch(list, i)
	return found
}

// finish sends a write, with retries. If that fails but the write may still take effect, the
// error is an [UnfinishedError].
func finish[T any](ctx context.Context, w *write) (T, error) {
	result, err := retry(ctx, w.client, func() (T, error) { return attempt[T](ctx, w) })
	why, answered := errors.AsType[*Error](err)
	decided := answered && (why.Status == http.StatusConflict || why.Status == http.StatusUnprocessableEntity)
	if err != nil && !decided && (w.accepted.Load() || w.unanswered.Load()) {
		err = &UnfinishedError{err, w.accepted.Load()}
	}
	return result, err
}

func attempt[T any](ctx context.Context, w *write) (T, error) {
	defer meanwhile(ctx, w.confirm, w.client.tellWaiting(w.accepted.Load))()
	traced := httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{GotConn: func(httptrace.GotConnInfo) { w.unanswered.Store(true) }})
	answer, err := once[T](traced, w.client, w.request)
	if why, answered := errors.AsType[*Error](err); answered {
		if w.unanswered.Store(false); why.Accepted {
			w.accept(why.Repeats)
		}
	}
	return answer, err
}

// confirm learns whether a write that is slow to be committed is durable.
func (w *write) confirm(ctx context.Context) {
	if w.brief == nil || w.accepted.Load() || !sleep.For(ctx, confirmAfter) {
		return
	}
	taken, err := once[Submitted](ctx, w.client, *w.brief) // the answer to an approval has none of its keys
	if why, answered := errors.AsType[*Error](err); answered && why.Accepted {
		w.accept(why.Repeats)
	} else if err == nil {
		w.accept(taken.Repeats)
	}
}
