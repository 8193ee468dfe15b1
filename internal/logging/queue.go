package logging

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"
)

const (
	maxQueued = 4096 // lines
	// A log that spends stuckAfter on one line is given no more, and is not waited for.
	stuckAfter = 2 * time.Second
	retryEvery = time.Second // of the line that tells of a loss
)

// A Queue stands between those who log and a log that may block or fail. Adding a line never
// waits: it is written in order, or counted as lost.
type Queue struct {
	lines    chan func() error
	announce func(slog.Record) error // writes past the queue

	lost      atomic.Uint64
	lastLoss  atomic.Pointer[loss]
	busySince atomic.Pointer[time.Time] // nil between lines

	closing chan struct{}
	close   func()
	done    chan struct{}
}

type loss struct {
	at    time.Time
	cause string
}

func newQueue(announce func(slog.Record) error) *Queue {
	q := &Queue{lines: make(chan func() error, maxQueued), announce: announce, closing: make(chan struct{}), done: make(chan struct{})}
	q.close = sync.OnceFunc(func() { close(q.closing) })
	go q.run()
	return q
}

func (q *Queue) add(write func() error) {
	if q.stuck() {
		q.lose("it is blocked")
		return
	}
	select {
	case q.lines <- write:
	default:
		q.lose("it is too slow")
	}
}

func (q *Queue) stuck() bool {
	since := q.busySince.Load()
	return since != nil && time.Since(*since) > stuckAfter
}

func (q *Queue) lose(cause string) {
	q.lastLoss.Store(&loss{time.Now(), cause})
	q.lost.Add(1)
}

func (q *Queue) run() {
	defer close(q.done)
	var told uint64
	var retry <-chan time.Time
	for last := false; !last; {
		select {
		case write := <-q.lines:
			if err := q.timed(write); err != nil {
				q.lose(err.Error())
			}
		case <-retry:
		case <-q.closing:
			last = len(q.lines) == 0
		}
		// The lines that wait are older than those that found no room.
		if lost := q.lost.Load(); lost > told && len(q.lines) == 0 {
			if retry = time.After(retryEvery); q.timed(func() error { return q.announce(q.lossRecord(lost - told)) }) == nil {
				told = lost
			}
		}
	}
}

func (q *Queue) timed(write func() error) error {
	q.busySince.Store(new(time.Now()))
	defer q.busySince.Store(nil)
	return write()
}

func (q *Queue) lossRecord(lines uint64) slog.Record {
	record := slog.NewRecord(time.Now(), slog.LevelWarn, "the log works again, and has lost lines", 0)
	record.Add("lines", lines, "cause", q.lastLoss.Load().cause)
	return record
}

// Lost returns how many lines were never written.
func (q *Queue) Lost() uint64 { return q.lost.Load() }

// Trouble says for people what is wrong with the log now, or was within a period, or "".
func (q *Queue) Trouble(period time.Duration) string {
	const advice = "check whatever reads or stores it"
	if last := q.lastLoss.Load(); last != nil && time.Since(last.at) < period {
		return fmt.Sprintf("the log has lost lines, %d in all (%s); %s", max(q.Lost(), 1), last.cause, advice)
	}
	if q.stuck() {
		return "the log is blocked, and further lines will be lost; " + advice
	}
	return ""
}

// Close writes the lines that wait, for at most two seconds. Nothing can interrupt a write
// that is blocked, so the queue's goroutine then ends when that returns.
func (q *Queue) Close() {
	if q.close(); q.stuck() {
		return
	}
	select {
	case <-q.done:
	case <-time.After(stuckAfter):
	}
}

// Detach returns a logger that never waits for log, and the queue between them. Call release
// after the last line. A logger that derives from [Setup] has a queue already, and keeps it.
func Detach(log *slog.Logger) (detached *slog.Logger, q *Queue, release func()) {
	next := log.Handler()
	if r, ok := next.(router); ok {
		return log, r.queue, func() {}
	}
	q = newQueue(func(record slog.Record) error {
		if !next.Enabled(context.Background(), record.Level) {
			return nil
		}
		return next.Handle(context.Background(), record)
	})
	return slog.New(queued{q, next}), q, q.Close
}

// queued calls a handler from the queue's goroutine.
type queued struct {
	queue *Queue
	next  slog.Handler
}

func (h queued) Enabled(ctx context.Context, level slog.Level) bool {
	return h.next.Enabled(ctx, level)
}

func (h queued) WithAttrs(attrs []slog.Attr) slog.Handler {
	return queued{h.queue, h.next.WithAttrs(attrs)}
}

func (h queued) WithGroup(name string) slog.Handler { return queued{h.queue, h.next.WithGroup(name)} }

func (h queued) Handle(ctx context.Context, record slog.Record) error {
	kept := slog.NewRecord(record.Time, record.Level, record.Message, record.PC)
	record.Attrs(func(a slog.Attr) bool {
		kept.AddAttrs(slog.Attr{Key: a.Key, Value: a.Value.Resolve()}) // now, before what it describes changes
		return true
	})
	h.queue.add(func() error { return h.next.Handle(context.WithoutCancel(ctx), kept) })
	return nil
}
