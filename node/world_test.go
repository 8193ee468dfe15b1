package node_test

import (
	"context"
	"crypto/sha256"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/hooks"
	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/testnet"
)

// patience bounds a whole test. It is far above what one takes on a loaded machine.
const patience = 4 * time.Minute

// A world is a cluster on disks that can fail, with an application on each node and a
// referee on the wire. Whatever a test does, a fork or a second vote fails it.
type world struct {
	*testnet.Cluster
	t   *testing.T
	ctx context.Context
	*referee
	serial atomic.Int64

	mu        sync.Mutex
	machines  map[int]*machine
	hashes    map[uint64]chain.Hash // as the first application to get a block saw it
	accepted  []chain.Hash
	configure func(i int, cfg *node.Config)
}

// A machine is what outlasts a node's restarts.
type machine struct {
	disk *disk
	app  *ledger
	log  *logBook

	clockError atomic.Int64 // nanoseconds by which its wall clock is ahead
}

func newWorld(t *testing.T, options testnet.Options) *world {
	t.Helper()
	return newWorldFor(t, patience, options)
}

func newWorldFor(t *testing.T, limit time.Duration, options testnet.Options) *world {
	t.Helper()
	return startWorld(t, limit, false, options)
}

// newImpatientWorld overlaps heights, although loopback has no delay to hide.
func newImpatientWorld(t *testing.T, options testnet.Options) *world {
	t.Helper()
	return startWorld(t, patience, true, options)
}

func startWorld(t *testing.T, limit time.Duration, impatient bool, options testnet.Options) *world {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), limit)
	t.Cleanup(cancel)
	w := &world{t: t, ctx: ctx, referee: newReferee(t), machines: map[int]*machine{}, hashes: map[uint64]chain.Hash{}, configure: options.Configure}
	options.Configure = func(i int, cfg *node.Config) {
		m := w.machine(i)
		cfg.App, cfg.Logger = m.app, slog.New(slog.NewTextHandler(m.log, nil))
		if m.log.String() != "" {
			cfg.Peers = w.addressesBut(i)
		}
		w.mu.Lock()
		configure := w.configure
		w.mu.Unlock()
		if configure != nil {
			configure(i, cfg)
		}
	}
	if options.Genesis.Limits.RepeatWindow == 0 {
		options.Genesis.Limits.RepeatWindow = 1 << 16
	}
	var err error
	w.Cluster, err = testnet.Start(hooks.WithEach(ctx, func(i int) hooks.Hooks {
		return hooks.Hooks{FS: w.machine(i).disk.mount(), Tap: w.tap(i), Impatient: impatient, ClockOffset: w.machine(i).offset}
	}), options)
	w.ok(err)
	t.Cleanup(func() { _ = w.Close() }) // a node on a disk that has failed closes with that error
	return w
}

// addressesBut stands in for the address book of a node that starts again. The book is not
// kept on a machine's disk, and one address is too few if a test stops that peer next.
func (w *world) addressesBut(i int) (addresses []string) {
	for j := range w.Len() {
		if n := w.Node(j); n != nil && j != i {
			addresses = append(addresses, n.Addresses()...)
		}
	}
	return addresses
}

func (w *world) machine(i int) *machine {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.machines[i] == nil {
		w.machines[i] = &machine{disk: newDisk(), app: &ledger{world: w}, log: new(logBook)}
	}
	return w.machines[i]
}

func (w *world) reconfigure(configure func(i int, cfg *node.Config)) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.configure = configure
}

func (w *world) ok(err error) {
	w.t.Helper()
	if err != nil {
		w.t.Fatalf("%v%s", err, w.describe())
	}
}

func (w *world) describe() string {
	var b strings.Builder
	for i := 0; w.Cluster != nil && i < w.Len(); i++ {
		if n := w.Node(i); n != nil {
			s := n.Status()
			fmt.Fprintf(&b, "\nnode%d: %s, %s at %d, %d peers, %d pending: %s %q", i, s.Role, s.State, s.Height, s.Peers, s.PendingTxs, s.Reason, s.Warnings)
		}
	}
	return b.String()
}

func (w *world) until(what string, holds func() bool) {
	w.t.Helper()
	for !holds() {
		if w.ctx.Err() != nil {
			w.t.Fatalf("timed out waiting until %s%s", what, w.describe())
		}
		time.Sleep(5 * time.Millisecond)
	}
}

// await waits until node i is in a state, for a reason that has the given words.
func (w *world) await(i int, state node.State, words string) {
	w.t.Helper()
	w.until(fmt.Sprintf("node%d is %s with %q", i, state, words), func() bool {
		s := w.Node(i).Status()
		return s.State == state && strings.Contains(s.Reason, words)
	})
}

func (w *world) awaitRole(i int, role node.Role) {
	w.t.Helper()
	w.until(fmt.Sprintf("node%d is %s", i, role), func() bool { return w.Node(i).Status().Role == role })
}

func (w *world) awaitLog(i int, words string) {
	w.t.Helper()
	w.until(fmt.Sprintf("node%d logs %q", i, words), func() bool { return strings.Contains(w.machine(i).log.String(), words) })
}

func (w *world) stop(nodes ...int) {
	w.t.Helper()
	for _, i := range nodes {
		w.ok(w.Stop(i))
	}
}

func (w *world) restart(nodes ...int) {
	w.t.Helper()
	for _, i := range nodes {
		w.ok(w.Restart(w.ctx, i))
	}
}

// losePower cuts the nodes off at one moment, and leaves on each disk what was synced
// and that share of the rest.
func (w *world) losePower(unsyncedPercent int, nodes ...int) {
	for _, i := range nodes {
		w.machine(i).disk.breakDown()
	}
	for _, i := range nodes {
		_ = w.Stop(i) // its disk is gone
		w.machine(i).disk.crash(unsyncedPercent)
	}
}

func (w *world) newTx() []byte { return fmt.Appendf(nil, "transaction %08d", w.serial.Add(1)) }

// offer submits to node i, and holds the network to the transactions if it accepts them.
func (w *world) offer(i int, txs ...[]byte) error {
	ids, err := w.Node(i).Submit(w.ctx, txs...)
	if err == nil {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.accepted = append(w.accepted, ids...)
	}
	return err
}

func (w *world) submit(i int) []byte {
	w.t.Helper()
	tx := w.newTx()
	w.ok(w.offer(i, tx))
	return tx
}

// commit has node i commit transactions one by one, and so a block for each.
func (w *world) commit(i, count int) (last node.Receipt) {
	w.t.Helper()
	for range count {
		var err error
		last, err = w.Node(i).Wait(w.ctx, chain.TxID(w.submit(i)))
		w.ok(err)
	}
	return last
}

// keepBusy has node i commit until the function returned is called.
func (w *world) keepBusy(i int) (stop func()) {
	var stopped atomic.Bool
	var load sync.WaitGroup
	n := w.Node(i)
	load.Go(func() {
		for !stopped.Load() {
			tx := w.newTx()
			if w.offer(i, tx) != nil {
				return
			}
			if _, err := n.Wait(w.ctx, chain.TxID(tx)); err != nil {
				return
			}
		}
	})
	return func() { stopped.Store(true); load.Wait() }
}

// settle waits until the nodes, by default all that run, have applied every accepted
// transaction, and checks that they did so once.
func (w *world) settle(nodes ...int) {
	w.t.Helper()
	if nodes == nil {
		for i := range w.Len() {
			if w.Node(i) != nil {
				nodes = append(nodes, i)
			}
		}
	}
	w.mu.Lock()
	accepted := w.accepted
	w.mu.Unlock()
	for _, i := range nodes {
		app := w.machine(i).app
		for _, id := range accepted {
			w.until(fmt.Sprintf("node%d applies %v", i, id), func() bool { return app.times(id) > 0 })
			if times := app.times(id); times != 1 {
				w.t.Fatalf("node%d applied %v %d times", i, id, times)
			}
		}
	}
}

// proveVoting shows that node i votes: without the spare one, no block is made but by it.
func (w *world) proveVoting(i, spare int) {
	w.t.Helper()
	w.settle()
	w.stop(spare)
	w.commit(i, 1)
	w.settle()
}

// A ledger is an application whose state outlasts its node.
type ledger struct {
	world *world

	mu      sync.Mutex
	blocks  []*chain.Block
	digests []chain.Hash
	counts  map[chain.Hash]int
	before  func(context.Context, *chain.Block) error // may delay or fail a block
	salt    string                                    // makes the state diverge
}

func (l *ledger) Applied(context.Context) (uint64, chain.Hash, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return uint64(len(l.blocks)), l.digest(), nil
}

func (l *ledger) digest() chain.Hash {
	if len(l.digests) == 0 {
		return chain.Hash{}
	}
	return l.digests[len(l.digests)-1]
}

func (l *ledger) Apply(ctx context.Context, b *chain.Block) (chain.Hash, error) {
	var before func(context.Context, *chain.Block) error
	if l.change(func() { before = l.before }); before != nil {
		if err := before(ctx, b); err != nil {
			return chain.Hash{}, err
		}
	}
	l.world.witness(b)
	l.mu.Lock()
	defer l.mu.Unlock()
	if b.Height != uint64(len(l.blocks))+1 {
		l.world.t.Errorf("block %d came after block %d", b.Height, len(l.blocks))
	}
	l.digests = append(l.digests, sha256.Sum256(fmt.Append(nil, l.digest(), b.Hash(), b.Repeats, l.salt)))
	l.blocks = append(l.blocks, b)
	l.count(b, 1)
	return l.digest(), nil
}

func (l *ledger) count(b *chain.Block, step int) {
	if l.counts == nil {
		l.counts = map[chain.Hash]int{}
	}
	for _, tx := range b.Txs() {
		l.counts[tx.ID()] += step
	}
}

func (l *ledger) change(f func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	f()
}

func (l *ledger) times(id chain.Hash) (times int) {
	l.change(func() { times = l.counts[id] })
	return times
}

func (l *ledger) all() (blocks []*chain.Block) {
	l.change(func() { blocks = append(blocks, l.blocks...) })
	return blocks
}

func (l *ledger) rewind(height int) {
	l.change(func() {
		for _, b := range l.blocks[height:] {
			l.count(b, -1)
		}
		l.blocks, l.digests = l.blocks[:height], l.digests[:height]
	})
}

func (w *world) witness(b *chain.Block) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if first, seen := w.hashes[b.Height]; seen && first != b.Hash() {
		w.t.Errorf("a fork: block %d is both %v and %v", b.Height, first, b.Hash())
	}
	w.hashes[b.Height] = b.Hash()
}

type logBook struct {
	mu   sync.Mutex
	text strings.Builder
}

func (l *logBook) Write(line []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(line)
}

func (l *logBook) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}

// Durable makes a ledger a [node.Persister].
func (l *ledger) Durable(ctx context.Context) (uint64, error) {
	height, _, err := l.Applied(ctx)
	return height, err
}
