package testnet_test

import (
	"context"
	"testing"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/coincide-bft/coincide/internal/hooks"
	"github.com/coincide-bft/coincide/testnet"
)

func TestNodesFindEachOtherWhenTheOneThatTheyKnewStopsFirst(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), byzDeadline)
	defer cancel()
	// Nobody gets through to node0, as when it stops before the others' first dial.
	c, err := testnet.Start(hooks.WithEach(ctx, func(i int) hooks.Hooks {
		return hooks.Hooks{Blocked: func(peer.ID) bool { return i == 0 }}
	}), testnet.Options{Nodes: 4})
	if err != nil {
		t.Fatal(err)
	}
	defer c.Close()
	if err := c.Stop(0); err != nil {
		t.Fatal(err)
	}
	for _, n := range c.Nodes() {
		if _, err := n.SubmitAndWait(ctx, []byte(n.Status().Name)); err != nil {
			t.Fatalf("%v: %s", err, n.Status().Reason)
		}
	}
}
