package main

import (
	"encoding/binary"
	"iter"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// A transaction holds its origin, its number there and the time at which it was due,
// so that following it takes no map. The rest is random, so that no store compresses it.
const (
	originAt = 0
	numberAt = 8
	dueAt    = 16
	fillerAt = 24
)

// The sizes of a transaction, each a multiple of 8.
const (
	loopbackTxBytes = 256
	thinTxBytes     = 1000
)

// A ledger makes transactions, and records their commits. Both systems report to it
// from their application. Its times count from its making.
type ledger struct {
	began       time.Time
	txBytes     int
	forward     func(commitRecord) // if set, it is told of each commit
	sampleEvery uint64             // one transaction in so many gives a latency
	origins     []*origin
	committed   atomic.Int64

	mu      sync.Mutex
	heights []heightRecord // of height i+1
}

type heightRecord struct {
	at   time.Duration // when the first node committed it
	cpu  time.Duration // that the process had used by then
	txs  int           // distinct, each counted when its origin has committed it
	fast bool
}

// An origin is one node's own transactions.
type origin struct {
	issued atomic.Uint64

	mu          sync.Mutex
	height      uint64 // the node's last
	seen        []bool // by number
	firstUnseen uint64
	settled     uint64 // all numbers below it are committed, and their samples entered
	txs         []int  // committed at height i+1
	samples     []sample
	onCommits   func(txs int)
}

type sample struct {
	Height       uint64
	Due, Latency time.Duration
}

// A commitRecord is what one block did for one node's own transactions.
type commitRecord struct {
	Height          uint64
	At              time.Duration
	Fast            bool
	Txs             int
	Samples         []sample
	Issued, Settled uint64 // the origin's, after the block
}

func newLedger(nodes int) *ledger {
	l := &ledger{began: time.Now(), txBytes: loopbackTxBytes, sampleEvery: 1}
	for range nodes {
		l.origins = append(l.origins, &origin{})
	}
	return l
}

func (l *ledger) now() time.Duration { return time.Since(l.began) }

func (l *ledger) newGroup(txs int) [][]byte {
	return slices.Collect(slices.Chunk(make([]byte, txs*l.txBytes), l.txBytes))
}

// issue overwrites a group with a node's next transactions.
func (l *ledger) issue(node int, due time.Duration, group [][]byte) {
	first := l.origins[node].issued.Add(uint64(len(group))) - uint64(len(group))
	var random rand.PCG
	random.Seed(uint64(node), first)
	for i, tx := range group {
		binary.LittleEndian.PutUint64(tx[originAt:], uint64(node))
		binary.LittleEndian.PutUint64(tx[numberAt:], first+uint64(i))
		binary.LittleEndian.PutUint64(tx[dueAt:], uint64(due))
		for at := fillerAt; at < len(tx); at += 8 {
			binary.LittleEndian.PutUint64(tx[at:], random.Uint64())
		}
	}
}

// commit records a node's next block. Only the node's own transactions count, once each.
func (l *ledger) commit(node int, height uint64, fast bool, txs iter.Seq[[]byte]) {
	c := commitRecord{Height: height, At: l.now(), Fast: fast}
	l.count(node, txs, &c)
	l.enter(node, c)
	if l.forward != nil {
		l.forward(c)
	}
}

func (l *ledger) count(node int, txs iter.Seq[[]byte], c *commitRecord) {
	o := l.origins[node]
	o.mu.Lock()
	defer o.mu.Unlock()
	for tx := range txs {
		if binary.LittleEndian.Uint64(tx[originAt:]) != uint64(node) {
			continue
		}
		number := binary.LittleEndian.Uint64(tx[numberAt:])
		if !o.see(number) {
			continue
		}
		c.Txs++
		if number%l.sampleEvery == 0 {
			due := time.Duration(binary.LittleEndian.Uint64(tx[dueAt:]))
			c.Samples = append(c.Samples, sample{c.Height, due, c.At - due})
		}
	}
	c.Issued, c.Settled = o.issued.Load(), o.firstUnseen
}

// mirror records a commit that the ledger of a node's own process has forwarded.
func (l *ledger) mirror(node int, c commitRecord) {
	l.origins[node].issued.Store(c.Issued)
	l.enter(node, c)
}

func (l *ledger) enter(node int, c commitRecord) {
	l.record(c)
	o := l.origins[node]
	o.mu.Lock()
	defer o.mu.Unlock()
	o.height, o.settled = c.Height, c.Settled
	o.txs, o.samples = append(o.txs, c.Txs), append(o.samples, c.Samples...)
	if o.onCommits != nil {
		o.onCommits(c.Txs)
	}
}

// see reports whether a number is new.
func (o *origin) see(number uint64) bool {
	if number >= uint64(len(o.seen)) {
		o.seen = append(o.seen, make([]bool, int(o.issued.Load())-len(o.seen))...)
	}
	if o.seen[number] {
		return false
	}
	o.seen[number] = true
	for o.firstUnseen < uint64(len(o.seen)) && o.seen[o.firstUnseen] {
		o.firstUnseen++
	}
	return true
}

func (l *ledger) record(c commitRecord) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if c.Height > uint64(len(l.heights)) {
		cpu, _ := usage()
		l.heights = append(l.heights, heightRecord{at: c.At, cpu: cpu, fast: c.Fast})
	}
	h := &l.heights[c.Height-1]
	h.at, h.txs = min(h.at, c.At), h.txs+c.Txs
	l.committed.Add(int64(c.Txs))
}

// tip returns the highest height that any node has committed.
func (l *ledger) tip() uint64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	return uint64(len(l.heights))
}

func (o *origin) progress() (height, settled uint64) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.height, o.settled
}

// reached reports whether the first so many nodes have all committed a height.
func (l *ledger) reached(nodes int, height uint64) bool {
	return !slices.ContainsFunc(l.origins[:nodes], func(o *origin) bool {
		at, _ := o.progress()
		return at < height
	})
}

// drained returns a test of whether all that the first so many nodes have issued until
// now is committed.
func (l *ledger) drained(nodes int) func() bool {
	var issued []uint64
	for _, o := range l.origins[:nodes] {
		issued = append(issued, o.issued.Load())
	}
	return func() bool {
		for i, o := range l.origins[:nodes] {
			if _, settled := o.progress(); settled < issued[i] {
				return false
			}
		}
		return true
	}
}

// measure sums up the heights after from, up to to. A window that runs from one commit
// to another holds only whole blocks, however few and large they are. The latencies are
// those of the first so many nodes.
func (l *ledger) measure(from, to uint64, k kind, nodes int) figures {
	l.mu.Lock()
	first, window := l.heights[from-1], slices.Clone(l.heights[from:to])
	l.mu.Unlock()
	last := window[len(window)-1]
	f := figures{Seconds: (last.at - first.at).Seconds(), CPUSeconds: (last.cpu - first.cpu).Seconds(), Heights: len(window)}
	for _, h := range window {
		f.Txs += h.txs
		if h.fast {
			f.FastHeights++
		}
	}
	inWindow := func(s sample) bool { return from < s.Height && s.Height <= to }
	if k == lightLoad { // by due time, or the slowest would be left out
		inWindow = func(s sample) bool { return first.at <= s.Due && s.Due < last.at }
	}
	latencies := l.latencies(nodes, inWindow)
	f.Samples, f.P50, f.P99 = len(latencies), quantile(latencies, 0.5), quantile(latencies, 0.99)
	return f
}

// latencies returns those of the chosen samples, in milliseconds and in rising order.
func (l *ledger) latencies(nodes int, chosen func(sample) bool) (ms []float64) {
	for _, o := range l.origins[:nodes] {
		o.mu.Lock()
		for _, s := range o.samples {
			if chosen(s) {
				ms = append(ms, s.Latency.Seconds()*1000)
			}
		}
		o.mu.Unlock()
	}
	slices.Sort(ms)
	return ms
}

func (l *ledger) committedAt(height uint64) time.Duration {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.heights[height-1].at
}

// gaps returns the times between the heights from and to, in milliseconds and in rising order.
func (l *ledger) gaps(from, to uint64) (ms []float64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for i := from; i < to; i++ {
		ms = append(ms, (l.heights[i].at-l.heights[i-1].at).Seconds()*1000)
	}
	slices.Sort(ms)
	return ms
}

// committedIn counts the origin's transactions in the heights after from, up to to.
func (o *origin) committedIn(from, to uint64) (txs int) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, count := range o.txs[from:to] {
		txs += count
	}
	return txs
}

// quantile interpolates between sorted values. Of none, it is 0.
func quantile(sorted []float64, q float64) float64 {
	if len(sorted) == 0 {
		return 0
	}
	at := q * float64(len(sorted)-1)
	below := int(at)
	above := min(below+1, len(sorted)-1)
	return sorted[below] + (at-float64(below))*(sorted[above]-sorted[below])
}
