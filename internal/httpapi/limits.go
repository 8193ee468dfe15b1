package httpapi

import (
	"context"
	"net/http"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/coincide-bft/coincide/chain"
)

// maxTxsPerRequest is the most transactions in one POST /v1/txs.
const maxTxsPerRequest = 100_000

// smallReply is the size up to which an answer counts against no budget: the limit on
// connections bounds those, and slow readers of large blocks cannot hold them up.
const smallReply = 32 << 10

// limits bound all that clients can make a server hold or do.
type limits struct {
	connections int           // that have a place: see [gate]
	lobby       int           // further ones
	lobbyTime   time.Duration // that a newcomer has at least, to be heard
	yieldTime   time.Duration // after which an idle connection may lose its place

	headerBytes int
	headerTime  time.Duration
	requestTime time.Duration // for header and body
	idleTime    time.Duration

	editBytes   int64 // the body of POST /v1/members
	bodiesBytes int64 // all bodies at once; one that later rules make larger takes it all

	waiters  int64         // for a block of their own
	readers  int64         // queries that wait for a height
	waitTime time.Duration // for the disk, a block or an approval

	streams   int64
	heartbeat time.Duration

	encoders     int64         // blocks being read and encoded at once
	views        int64         // other reports being made at once
	queries      int64         // being answered by the application at once
	queueTime    time.Duration // for a turn at any of these budgets
	repliesBytes int64         // all large answers that are being sent
	resultsBytes int           // the data of the results in one answer

	writeTime time.Duration // to take an answer, plus its size at writeRate
	writeRate int           // bytes a second
}

// txsBytes bounds the body of POST /v1/txs.
func txsBytes(rules chain.Limits) int64 { return max(16<<20, 2*int64(rules.TxBytes)) }

// valueBytes bounds the answer to a query, which may well be as large as a transaction.
func valueBytes(rules chain.Limits) int64 { return max(16<<20, int64(rules.TxBytes)) }

func defaultLimits(rules chain.Limits, sockets int) limits {
	const most = 2048
	connections := max(1, min(most, sockets-sockets/4))
	return limits{
		connections: connections, lobby: max(1, min(most, sockets-connections)), lobbyTime: 100 * time.Millisecond, yieldTime: time.Second,
		headerBytes: 16 << 10,
		headerTime:  10 * time.Second, requestTime: time.Minute, idleTime: time.Minute,
		editBytes: 64 << 10, bodiesBytes: 2 * txsBytes(rules),
		waiters: int64(max(1, connections*3/4)), readers: int64(max(1, connections/16)), waitTime: 30 * time.Second,
		streams: int64(max(1, min(128, connections/8))), heartbeat: 15 * time.Second,
		encoders: 2, views: 4, queries: 16, queueTime: 5 * time.Second, repliesBytes: 64 << 20, resultsBytes: 16 << 20,
		writeTime: 10 * time.Second, writeRate: 256 << 10,
	}
}

// A budget is something that clients share.
type budget struct {
	what     string
	size     int64
	patience time.Duration
	free     *semaphore.Weighted
}

func newBudget(what string, size int64, patience time.Duration) budget {
	return budget{what, size, patience, semaphore.NewWeighted(size)}
}

// take reserves an amount, or all of the budget if that is less. Calling release
// again does nothing.
func (b budget) take(ctx context.Context, amount int64) (release func(), err error) {
	amount = min(amount, b.size)
	if !b.free.TryAcquire(amount) {
		ctx, cancel := context.WithTimeout(ctx, b.patience)
		defer cancel()
		if b.free.Acquire(ctx, amount) != nil {
			return nil, refuse(http.StatusTooManyRequests, "the node is at its limit of %d %s; try again shortly", b.size, b.what)
		}
	}
	return sync.OnceFunc(func() { b.free.Release(amount) }), nil
}

// pacedWriter drops a client that reads too slowly.
type pacedWriter struct {
	http.ResponseWriter
	limits *limits
}

func (w pacedWriter) Write(p []byte) (int, error) {
	allowed := w.limits.writeTime + time.Duration(len(p))*time.Second/time.Duration(w.limits.writeRate)
	if err := http.NewResponseController(w).SetWriteDeadline(time.Now().Add(allowed)); err != nil {
		return 0, err
	}
	return w.ResponseWriter.Write(p)
}

func (w pacedWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }
