package node

import (
	"context"
	"fmt"

	"github.com/coincide-bft/coincide/chain"
)

// initialize gives the genesis to an application that holds no block.
func (n *Node) initialize(ctx context.Context, applied uint64) error {
	if app, ok := n.cfg.App.(Initializer); ok && applied == 0 {
		if err := app.Init(ctx, n.cfg.Genesis); err != nil {
			return fmt.Errorf("giving the application its first state: %w", err)
		}
	}
	return nil
}

// checkApplication refuses a member that could not follow the genesis. An observer need not
// run the application.
func (n *Node) checkApplication(state *chain.State) error {
	named := n.cfg.Genesis.App
	_, member := state.Current().Index(n.cfg.Keys.SigningPublic())
	_, initializes := n.cfg.App.(Initializer)
	switch {
	case named == nil || !member:
	case n.cfg.App == nil:
		return fmt.Errorf("the genesis names the application %q, and this member has none; run it with the program that has %[1]q built in", named.Name)
	case len(named.State) > 0 && !initializes:
		return fmt.Errorf("the genesis holds a first state for the application %q, and this member's has no method Init to take it; see node.Initializer", named.Name)
	}
	return nil
}
