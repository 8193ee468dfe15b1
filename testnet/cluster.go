// Package testnet makes test networks.
//
// [Start] runs a [Cluster] of nodes inside this process, on loopback sockets. A test can
// stop, restart and partition them, or give some a [Fault], and then check with [Agreed]
// that they have the same blocks. [Init] writes homes and a genesis for separate processes.
package testnet

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/hooks"
	"github.com/coincide-bft/coincide/keystore"
	"github.com/coincide-bft/coincide/node"
)

// MaxNodes is the size of the largest test network.
const MaxNodes = 1000

// Options describe a cluster. The zero value gives four nodes with no application.
type Options struct {
	Nodes   int
	Genesis chain.GenesisOptions
	// Dir gets the genesis and a home for each node, which `coincide run` can take up
	// later. Without it, a temporary folder is used and removed.
	Dir string
	// Configure may change node i's config, each time that the node starts: to give it
	// an application or a logger, say. It may be called for several nodes at once.
	Configure func(i int, cfg *node.Config)
	// OpenApp, if set, gives node i its application at each start, after Configure and in the
	// same way. One that is an [io.Closer] is closed after the node, and before the data is removed.
	OpenApp func(ctx context.Context, i int, cfg node.Config) (node.Application, error)
	// Faults makes some nodes Byzantine, by index. What is submitted to one may be lost.
	Faults map[int]Fault
}

// Cluster is a network of nodes in this process, on real loopback sockets. Each is
// given one other's address, or the next one's when that stops, and finds the rest.
// It is safe for concurrent use.
type Cluster struct {
	options   Options
	genesis   *chain.Genesis
	hooks     func(int) hooks.Hooks
	temporary bool
	cuts      cuts
	replacing sync.Mutex // held while nodes are given other contacts

	mu     sync.Mutex
	places []*place
}

// A place is a node's position in the cluster, which outlasts its restarts.
type place struct {
	keys    *keystore.Keys
	node    *node.Node // nil while it is stopped
	config  node.Config
	contact contact   // zero if Options.Configure chose its peers
	app     io.Closer // to close after it, if not nil
	address string    // the last that it listened on
}

// Start makes a new chain and starts its nodes. They accept transactions at once.
func Start(ctx context.Context, options Options) (*Cluster, error) {
	if options.Nodes == 0 {
		options.Nodes = 4
	}
	genesis, keys, err := Found(options.Nodes, options.Genesis)
	if err != nil {
		return nil, err
	}
	c := &Cluster{options: options, genesis: genesis, hooks: hooks.EachFrom(ctx), temporary: options.Dir == ""}
	for _, k := range keys {
		c.places = append(c.places, &place{keys: k})
	}
	if err := c.injectFaults(); err != nil {
		return nil, err
	}
	if c.temporary {
		c.options.Dir, err = os.MkdirTemp("", "coincide-")
	} else {
		err = writeHomes(options.Dir, genesis, keys, DefaultBasePort)
	}
	if err != nil {
		return nil, err
	}
	if err := c.startAll(ctx); err != nil {
		return nil, errors.Join(err, c.Close())
	}
	return c, nil
}

func (c *Cluster) startAll(ctx context.Context) error {
	if err := c.Restart(ctx, 0); err != nil {
		return err
	}
	var starts errgroup.Group
	starts.SetLimit(8)
	for i := 1; i < c.Len(); i++ {
		starts.Go(func() error { return c.Restart(ctx, i) })
	}
	return starts.Wait()
}

// Genesis returns the cluster's genesis.
func (c *Cluster) Genesis() *chain.Genesis { return c.genesis }

// Len returns the number of nodes, running or not.
func (c *Cluster) Len() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.places)
}

// Node returns node i, or nil while it is stopped.
func (c *Cluster) Node(i int) *node.Node {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.places[i].node
}

// Nodes returns the nodes that are running.
func (c *Cluster) Nodes() (running []*node.Node) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, s := range c.places {
		if s.node != nil {
			running = append(running, s.node)
		}
	}
	return running
}

// Config returns what node i would be opened with now.
func (c *Cluster) Config(i int) node.Config {
	cfg, _ := c.configure(i)
	return cfg
}

func (c *Cluster) configure(i int) (node.Config, contact) {
	c.mu.Lock()
	given := c.contactFor(i)
	cfg := node.Config{
		Genesis: c.genesis, Keys: c.places[i].keys, DataDir: filepath.Join(c.options.Dir, Name(i), "data"),
		Listen: []string{"/ip4/127.0.0.1/tcp/0"}, Peers: given.peers(),
	}
	c.mu.Unlock()
	if c.options.Configure != nil {
		c.options.Configure(i, &cfg)
	}
	if !slices.Equal(cfg.Peers, given.peers()) {
		return cfg, contact{}
	}
	return cfg, given
}

// Restart starts node i from its data, at a new address, stopping it first if need be.
func (c *Cluster) Restart(ctx context.Context, i int) error {
	if err := errors.Join(ctx.Err(), c.Stop(i)); err != nil {
		return err
	}
	cfg, given := c.configure(i)
	h := c.hooks(i)
	c.cuts.hook(i, &h)
	n, app, err := c.open(hooks.With(ctx, h), i, cfg)
	if err != nil {
		return fmt.Errorf("%s: %w", Name(i), err)
	}
	c.mu.Lock()
	p := c.places[i]
	p.node, p.config, p.contact, p.app = n, cfg, given, app
	p.address = strings.Join(n.Addresses()[:min(1, len(n.Addresses()))], "")
	c.mu.Unlock()
	return c.replaceContacts()
}

// open also returns what is to be closed after the node, or nil.
func (c *Cluster) open(ctx context.Context, i int, cfg node.Config) (n *node.Node, app io.Closer, err error) {
	if c.options.OpenApp != nil {
		if cfg.App, err = c.options.OpenApp(ctx, i, cfg); err != nil {
			return nil, nil, err
		}
		app, _ = cfg.App.(io.Closer)
	}
	if n, err = node.Open(ctx, cfg); err != nil && app != nil {
		return nil, nil, errors.Join(err, app.Close())
	}
	return n, app, err
}

// Stop closes node i, if it is running. Its data stays.
func (c *Cluster) Stop(i int) error { return errors.Join(c.stop(i), c.replaceContacts()) }

func (c *Cluster) stop(i int) error {
	c.mu.Lock()
	n, app := c.places[i].node, c.places[i].app
	c.places[i].node, c.places[i].app = nil, nil
	c.mu.Unlock()
	if n == nil {
		return nil
	}
	err := n.Close()
	if app != nil {
		err = errors.Join(err, app.Close())
	}
	return err
}

// Add starts a node with new keys, and returns its index and its card. It is no member
// until the members approve that card, and it gets no home in Options.Dir, only data.
func (c *Cluster) Add(ctx context.Context) (int, chain.Card, error) {
	c.mu.Lock()
	i := len(c.places)
	keys, card, err := newMember(i)
	if err == nil {
		c.places = append(c.places, &place{keys: keys})
	}
	c.mu.Unlock()
	if err != nil {
		return 0, card, err
	}
	return i, card, c.Restart(ctx, i)
}

// Close stops every node, and removes the data if it is temporary.
func (c *Cluster) Close() error {
	errs := make([]error, c.Len(), c.Len()+1)
	var stops sync.WaitGroup
	for i := range errs {
		stops.Go(func() { errs[i] = c.stop(i) })
	}
	stops.Wait()
	if c.temporary {
		errs = append(errs, os.RemoveAll(c.options.Dir))
	}
	return errors.Join(errs...)
}
