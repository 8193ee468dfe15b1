package node

import (
	"context"
	"errors"
	"log/slog"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/gossip"
	"github.com/coincide-bft/coincide/internal/backup"
	"github.com/coincide-bft/coincide/internal/hooks"
	"github.com/coincide-bft/coincide/internal/httpapi"
	"github.com/coincide-bft/coincide/internal/logging"
	"github.com/coincide-bft/coincide/internal/replica"
	"github.com/coincide-bft/coincide/internal/store"
	"github.com/coincide-bft/coincide/p2p"
)

// ErrClosed is the error of a node that has been closed.
var ErrClosed = errors.New("the node is closed")

// Node is a running member or observer. It is safe for concurrent use.
type Node struct {
	cfg       Config
	log       *slog.Logger
	logQueue  *logging.Queue
	store     *store.Store
	journal   *journal
	network   *p2p.Network
	gossip    *gossip.Service
	feed      *feed
	results   resultCache
	metrics   *metrics
	warnings  warnings
	snapshots snapshotting
	server    *httpapi.Server // nil without Config.HTTP
	services  services

	driver
	checkingSince atomic.Pointer[time.Time] // the disk; nil in between
	damaged       chan uint64               // heights to fetch again
	known         epochNote                 // as it was at the start

	ctx     context.Context // ends when the node fails or closes
	stop    context.CancelCauseFunc
	tasks   sync.WaitGroup
	closers []func() error // in the order of opening
	close   func() error
}

// Open starts a node. The context bounds only the opening.
func Open(ctx context.Context, cfg Config) (*Node, error) {
	if err := cfg.validate(); err != nil {
		return nil, err
	}
	n := &Node{
		cfg:    cfg,
		driver: newDriver(), damaged: make(chan uint64, 16), snapshots: snapshotting{jobs: make(chan func())},
	}
	n.ctx, n.stop = context.WithCancelCause(context.Background())
	n.close = sync.OnceValue(n.shutDown)
	n.openLog()
	if err := n.open(ctx); err != nil {
		return nil, errors.Join(err, n.Close())
	}
	return n, nil
}

func (n *Node) open(ctx context.Context) error {
	h := hooks.From(ctx)
	network, err := n.cfg.network()
	if err != nil {
		return err
	}
	var backups backup.Server
	n.closers = append(n.closers, func() error { backups.Wait(); return nil })
	if err := n.openStore(h); err != nil {
		return err
	}
	if err := n.recover(ctx, network.Peers); err != nil {
		return err
	}
	network.Logger, network.Blocked = n.log, h.Blocked
	if h.FS == nil {
		network.AddressBook = filepath.Join(n.cfg.DataDir, "peers.json")
		backups.Serve(n, n.cfg.DataDir, n.log)
		n.closers = append(n.closers, func() error { backups.Stop(); return nil })
	}
	if n.network, err = p2p.New(network, n.networkRoster(n.replica.Roster())); err != nil {
		return err
	}
	n.closers = append(n.closers, n.network.Close)
	n.gossip = gossip.New(gossip.Config{
		ChainID: n.cfg.Genesis.ID(), Limits: n.cfg.Genesis.Limits, Network: n.network, Handler: peerHandler{n}, Logger: n.log,
		Snapshots: &snapshotServer{node: n},
	})
	n.followRules()
	if h.Tap != nil {
		n.gossip.Tap = h.Tap(n.gossip)
	}
	n.closers = append(n.closers, func() error { n.gossip.Close(); return nil })
	n.metrics = newMetrics(n)
	return n.start()
}

func (n *Node) openStore(h hooks.Hooks) (err error) {
	n.store, err = store.Open(n.cfg.DataDir, store.Options{
		FS: h.FS, Genesis: n.cfg.Genesis, Index: !n.cfg.NoIndex, Keep: n.cfg.KeepBlocks, Logger: n.log,
		Snapshots: n.cfg.snapshotInterval() != 0, Restorable: n.snapshotter() != nil,
	})
	if err != nil {
		return err
	}
	n.closers = append(n.closers, n.store.Close)
	n.journal = newJournal(n.store)
	return nil
}

func (n *Node) start() error {
	set := n.replica.Roster().Set
	if err := n.gossip.Start(); err != nil {
		return err
	}
	n.noteEpoch(set)
	n.do(func(*replica.Replica) {})
	n.tasks.Go(n.writeLoop)
	n.tasks.Go(n.applyLoop)
	n.tasks.Go(n.timerLoop)
	n.tasks.Go(n.damageLoop)
	n.tasks.Go(n.watchDisk)
	if err := n.network.Start(); err != nil {
		return err
	}
	if err := n.metrics.register(); err != nil {
		return err
	}
	return n.serveHTTP()
}

// fail makes the node fall silent. It still serves its status and its blocks.
func (n *Node) fail(err error) {
	if n.ctx.Err() == nil {
		n.log.Error("the node has stopped voting", "error", err)
	}
	n.stop(err)
}

// Done is closed when the node has failed or been closed.
func (n *Node) Done() <-chan struct{} { return n.ctx.Done() }

// Err returns why the node failed, [ErrClosed], or nil while it runs.
func (n *Node) Err() error { return context.Cause(n.ctx) }

// Close stops the node and waits for it. Whatever was accepted is on disk, and the
// same directory can be opened again.
func (n *Node) Close() error { return n.close() }

func (n *Node) shutDown() error {
	n.stop(ErrClosed)
	n.read(func(*replica.Replica) {}) // no task is started after this
	n.tasks.Wait()
	var errs []error
	if errors.Is(n.Err(), ErrClosed) {
		errs = append(errs, n.saveResults())
	}
	for i := len(n.closers) - 1; i >= 0; i-- {
		errs = append(errs, n.closers[i]())
	}
	return errors.Join(errs...)
}

// Genesis returns the genesis of the node's chain.
func (n *Node) Genesis() *chain.Genesis { return n.cfg.Genesis }

// Addresses returns the multiaddrs, with the node's id, to give to its peers.
func (n *Node) Addresses() []string {
	addresses := []string{}
	for _, a := range n.network.Addresses() {
		addresses = append(addresses, a.String())
	}
	return addresses
}

// Backup copies the running node's data to a new directory. A node that is opened on
// the copy asks its peers for its own votes before it votes again. `coincide backup` has the
// node call it, through a socket in the data folder.
func (n *Node) Backup(dir string) error { return ownError(n.store.Backup(dir)) }

// ownError gives a closed store's error as the node's.
func ownError(err error) error {
	if errors.Is(err, store.ErrClosed) {
		return ErrClosed
	}
	return err
}

// await waits for c, unless ctx or the node ends first.
func (n *Node) await(ctx context.Context, c <-chan struct{}) error {
	select {
	case <-c:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-n.ctx.Done():
		return n.Err()
	}
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
