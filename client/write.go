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
)

const confirmAfter = 250 * time.Millisecond

// A write is a POST that may be repeated, and what is known of its fate.
type write struct {
	client  *Client
	request request
	// brief, if request waits for a block, is the same, but is answered once it is durable.
	brief *request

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
	if w.brief == nil || w.accepted.Load() || !pause(ctx, confirmAfter) {
		return
	}
	taken, err := once[Submitted](ctx, w.client, *w.brief) // the answer to an approval has none of its keys
	if why, answered := errors.AsType[*Error](err); answered && why.Accepted {
		w.accept(why.Repeats)
	} else if err == nil {
		w.accept(taken.Repeats)
	}
}
