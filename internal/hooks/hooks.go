// Package hooks lets tests and the faulty nodes of a test network reach around a
// node: its disk, its clock, its connections and its traffic. They travel in the context of
// node.Open, and so are no part of the public API.
package hooks

import (
	"context"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/coincide-bft/coincide/gossip"
)

// Hooks may leave any field zero.
type Hooks struct {
	FS      vfs.FS             // in place of the disk
	Blocked func(peer.ID) bool // peers that are cut off
	// Tap is called once, with the node's service before it starts.
	Tap func(*gossip.Service) gossip.Tap
	// Impatient has the node hold no vote back, and overlap heights however fast its links are.
	Impatient bool
	// ClockOffset is added to the clock by which the node dates and judges proposals.
	ClockOffset func() time.Duration
}

type key struct{}

// With returns a context that carries h.
func With(ctx context.Context, h Hooks) context.Context { return context.WithValue(ctx, key{}, h) }

var byDefault Hooks

// SetDefault gives hooks to the node of a command line, which makes its own context. Call it
// before that starts.
func SetDefault(h Hooks) { byDefault = h }

// From returns the hooks that ctx carries, or else the default.
func From(ctx context.Context) Hooks {
	if h, ok := ctx.Value(key{}).(Hooks); ok {
		return h
	}
	return byDefault
}

type eachKey struct{}

// WithEach returns a context that gives a test network hooks for each node, which it
// asks for at each of the node's starts.
func WithEach(ctx context.Context, each func(node int) Hooks) context.Context {
	return context.WithValue(ctx, eachKey{}, each)
}

// EachFrom returns what [WithEach] put into ctx, or a function that gives no hooks.
func EachFrom(ctx context.Context) func(node int) Hooks {
	if each, ok := ctx.Value(eachKey{}).(func(int) Hooks); ok {
		return each
	}
	return func(int) Hooks { return Hooks{} }
}
