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
	// pendingAfter is longer, since a transaction may wait for a few heights, or for a thin link.
	pendingAfter     = 10 * time.Second
	joinStalledAfter = 30 * time.Second
	namesListed      = 16
)

// A diagnosis works out a status's state, and says why.
type diagnosis struct {
	*Status
	node    *Node
	replica replica.Status
	join    replica.JoinStatus
	roster  *replica.Roster
	reached int // members, the node included
}

func (d *diagnosis) conclude() (State, string) {
	r, c, cfg := &d.replica, d.Committee, &d.node.cfg
	switch err, member := d.node.Err(), r.Index >= 0; {
	case err != nil:
		return Failed, err.Error()
	case d.diskWait() > stalledAfter:
		return Stalled, fmt.Sprintf("the disk of %s has not answered for %v", cfg.DataDir, d.diskWait().Round(time.Second))
	case d.join.Stage == replica.Installing || d.join.Stage != replica.NotJoining && since(d.join.Moved) < joinStalledAfter:
		return Syncing, d.node.joinReason(d.join)
	case d.join.Stage != replica.NotJoining:
		return Stalled, d.node.joinReason(d.join)
	case since(r.CallSince) > stalledAfter:
		return Stalled, fmt.Sprintf("the application has been %s block %d for %v", doing(r.Call.Kind), r.Call.Height, since(r.CallSince).Round(time.Second))
	case r.Halted && d.Applied >= cfg.HaltHeight:
		return Halted, fmt.Sprintf("it has applied block %d, its halt height; to go on, start it without that setting", cfg.HaltHeight)
	case r.Halted:
		return Syncing, fmt.Sprintf("its application is at block %d, and the halt height is %d", d.Applied, cfg.HaltHeight)
	case r.SyncTarget > d.Height:
		return Syncing, fmt.Sprintf("catching up: block %d of %d", d.Height, r.SyncTarget)
	case r.Pruned != 0 && d.node.canJoin():
		return Syncing, fmt.Sprintf("block %d is next, but the peers keep blocks only from %d; it will look for a snapshot", r.Height, r.Pruned)
	case r.Pruned != 0:
		return Stalled, fmt.Sprintf("block %d is next, but the peers keep blocks only from %d; restore a recent backup", r.Height, r.Pruned)
	case since(r.Behind) > stalledAfter:
		return Syncing, fmt.Sprintf("its peers have block %d, and none has sent block %d for %v", r.Claimed, r.Height, since(r.Behind).Round(time.Second))
	case d.Applied+uint64(cfg.Genesis.Limits.DigestLag) < d.node.Height() && cfg.App != nil:
		return Syncing, fmt.Sprintf("its application is catching up: block %d of %d", d.Applied, d.Height)
	case !member && d.Peers == 0:
		return Isolated, "no peer admits it, or none can be reached: " + explainRole(d.Role)
	case !member:
		return Idle, explainRole(d.Role)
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
	case since(r.PendingSince) > pendingAfter:
		return Stalled, fmt.Sprintf("none of its own transactions has been committed for %v%s", since(r.PendingSince).Round(time.Second), d.obstacles())
	case r.LostDigest:
		return Syncing, "making a few blocks, until none needs a state digest that was lost with its data"
	case r.Busy || d.PendingTxs > 0:
		return Deciding, fmt.Sprintf("deciding height %d", r.Height)
	}
	return Idle, "nothing waits to be committed"
}

// since is zero for the zero time.
func since(t time.Time) time.Duration {
	if t.IsZero() {
		return 0
	}
	return time.Since(t)
}

func (d *diagnosis) diskWait() time.Duration {
	wait := since(d.replica.WritingSince)
	if checking := d.node.checkingSince.Load(); checking != nil {
		wait = max(wait, time.Since(*checking))
	}
	return wait
}

func doing(call replica.CallKind) string {
	switch call {
	case replica.Build:
		return "building"
	case replica.Validate:
		return "judging a proposal for"
	default:
		return "applying"
	}
}

func (d *diagnosis) names(members []int) string {
	var names []string
	for _, i := range slices.Sorted(slices.Values(members)) {
		names = append(names, d.roster.Set.Members[i].Name)
	}
	return listNames(names)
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
	if len(r.OtherDigest) > 0 {
		lag := uint64(d.node.cfg.Genesis.Limits.DigestLag)
		fmt.Fprintf(&b, "; the applications have diverged: its state digest after block %d is not that of %s", r.Height-min(lag, r.Height), d.names(r.OtherDigest))
	}
	if len(r.Refused) > 0 {
		b.WriteString("; its application refuses the payloads of " + d.names(r.Refused))
	}
	b.WriteString(d.clocks())
	if r.Incomplete > 0 {
		fmt.Fprintf(&b, "; it lacks the content of %d proposals", r.Incomplete)
	}
	if r.Silent {
		b.WriteString("; it does not vote in this height, in which its key has signed something that it has no record of")
	}
	if r.UplinkBusy {
		b.WriteString("; its uplink is full")
	}
	if i := slices.IndexFunc(d.Steps, func(step Step) bool { return step.Awaited }); i >= 0 && r.Waiting {
		step := d.Steps[i]
		slot := chain.Slot{Height: r.Height, Round: step.Round, Step: step.Step}
		if len(step.Voters) < step.Needed {
			fmt.Fprintf(&b, "; %v has %d of %d votes", slot, len(step.Voters), step.Needed)
		} else {
			fmt.Fprintf(&b, "; %v has %d votes, but not %d that this node can count", slot, len(step.Voters), step.Needed)
		}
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
