package testnet

import (
	"fmt"

	"github.com/coincide-bft/coincide/internal/faulty"
	"github.com/coincide-bft/coincide/internal/hooks"
	"github.com/coincide-bft/coincide/node"
)

// Fault is a way for a node of a [Cluster] to be Byzantine.
type Fault string

// The faults.
const (
	Silent     Fault = "silent"     // stays connected, and says nothing
	Equivocate Fault = "equivocate" // signs two values in each step, at times for different peers
	Withhold   Fault = "withhold"   // proposes a body that it never serves
	Spoil      Fault = "spoil"      // casts valid votes that aim at an empty block
	Garbage    Fault = "garbage"    // sends invalid votes, batches and blocks
	Drip       Fault = "drip"       // splits a batch, and trickles useless ones to look like progress
	Split      Fault = "split"      // gives each member another version of its batches, and backs an empty block
)

// Faults lists every fault.
func Faults() []Fault { return []Fault{Silent, Equivocate, Withhold, Spoil, Garbage, Drip, Split} }

func (f Fault) trick() (faulty.Trick, error) {
	switch f {
	case Silent:
		return faulty.Silent, nil
	case Equivocate:
		return faulty.Equivocate, nil
	case Withhold:
		return faulty.Withhold, nil
	case Spoil:
		return faulty.Spoil, nil
	case Garbage:
		return faulty.Garbage, nil
	case Drip:
		return faulty.Drip, nil
	case Split:
		return faulty.Split, nil
	}
	return nil, fmt.Errorf("%.40q is not a fault: use one of %v", f, Faults())
}

// injectFaults puts each faulty node's trick in place of any other tap.
func (c *Cluster) injectFaults() error {
	taps := map[int]hooks.Hooks{}
	for i, fault := range c.options.Faults {
		if i < 0 || i >= len(c.places) {
			return fmt.Errorf("node %d cannot be faulty: the nodes are 0 to %d", i, len(c.places)-1)
		}
		trick, err := fault.trick()
		if err != nil {
			return err
		}
		taps[i] = hooks.Hooks{Tap: faulty.Tap(c.genesis, c.places[i].keys, trick)}
	}
	given := c.hooks
	c.hooks = func(i int) hooks.Hooks {
		h := given(i)
		if tap := taps[i].Tap; tap != nil {
			h.Tap = tap
		}
		return h
	}
	return nil
}

// Correct returns the nodes that are running and not faulty.
func (c *Cluster) Correct() (correct []*node.Node) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for i, s := range c.places {
		if s.node != nil && c.options.Faults[i] == "" {
			correct = append(correct, s.node)
		}
	}
	return correct
}
