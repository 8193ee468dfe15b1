package node

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/replica"
)

const (
	stalledAfter = 3 * time.Second
	namesListed  = 16
)

// A diagnosis works out a status's state, and says why.
type diagnosis struct {
	*Status
	node    *Node
	replica replica.Status
	roster  *replica.Roster
	reached int // members, the node included
}

func (d *diagnosis) conclude() (State, string) {
	r, c, cfg := &d.replica, d.Committee, &d.node.cfg
	switch err, member := d.node.Err(), r.Index >= 0; {
	case err != nil:
		return Failed, err.Error()
	case r.SyncTarget > d.Height:
		return Syncing, fmt.Sprintf("catching up: block %d of %d", d.Height, r.SyncTarget)
	case r.Pruned != 0:
		return Stalled, fmt.Sprintf("block %d is next, but the peers keep blocks only from %d; restore a recent backup", r.Height, r.Pruned)
	case !member && d.Peers == 0:
		return Isolated, "no peer admits it, or none can be reached: " + d.Role.explain()
	case !member:
		return Idle, d.Role.explain()
	case d.reached < c.W && (d.roster.FullMesh || d.reached == 1):
		return Isolated, fmt.Sprintf("no quorum: it reaches %d of %d members, itself included, and a block needs %d%s", d.reached, c.N, c.W, d.obstacles())
	case cfg.Trust != nil && d.Height < cfg.Trust.Height:
		return Syncing, fmt.Sprintf("waiting for a peer that has the trusted block %d", cfg.Trust.Height)
	case d.Epoch < d.node.known.Epoch:
		return Syncing, fmt.Sprintf("not voting until a peer brings it back to epoch %d, which it had reached before its data was wiped or restored; "+
			"if the chain is meant to start again from here, remove %s", d.node.known.Epoch, cfg.EpochFile)
	case r.Guarded && c.N == 1:
		return Syncing, fmt.Sprintf("its data is new, and the chain may have grown, so it is not voting until it has heard from %d of the peers in its config; "+
			"so far %d. If the chain is new, start it once without peers", r.Need-1, r.Witnesses-1)
	case r.Guarded:
		return Syncing, fmt.Sprintf("not voting until it has caught up with %d members, itself included; so far %d", r.Need, r.Witnesses)
	case r.Applied >= r.Height:
		return Stalled, fmt.Sprintf("the application is ahead, at block %d, and the members have only %d; "+
			"the node does not vote until they have that block, or the application is given an earlier state", r.Applied, r.Height-1)
	case r.Busy && time.Since(r.Moved) > stalledAfter:
		return Stalled, fmt.Sprintf("height %d has not moved for %v%s", r.Height, time.Since(r.Moved).Round(time.Second), d.obstacles())
	case r.LostDigest:
		return Syncing, "making a few blocks, until none needs a state digest that was lost with its data"
	case r.Busy:
		return Deciding, fmt.Sprintf("deciding height %d", r.Height)
	}
	return Idle, "nothing waits to be committed"
}

// obstacles says in which step the height is stuck, and on whom.
func (d *diagnosis) obstacles() string {
	var b strings.Builder
	r := &d.replica
	if r.Blocked && r.LostDigest {
		fmt.Fprintf(&b, "; it has lost the application's digest that this height needs, and takes it from %d members' proposals", d.Committee.B+1)
	} else if r.Blocked {
		fmt.Fprintf(&b, "; it waits for its application, at block %d, or for its disk", d.Applied)
	}
	if i := slices.IndexFunc(d.Steps, func(step Step) bool { return step.Awaited }); i >= 0 && r.Waiting {
		step := d.Steps[i]
		fmt.Fprintf(&b, "; %v has %d of %d votes", chain.Slot{Height: r.Height, Round: step.Round, Step: step.Step}, len(step.Voters), step.Needed)
		if len(step.Missing) > 0 {
			b.WriteString(", and none from " + listNames(step.Missing))
		}
	}
	if len(d.Unreachable) > 0 {
		b.WriteString("; it cannot reach " + listNames(d.Unreachable))
	}
	return b.String()
}

func listNames(names []string) string {
	if more := len(names) - namesListed; more > 0 {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:namesListed], ", "), more)
	}
	return strings.Join(names, ", ")
}
