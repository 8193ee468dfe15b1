package node

import (
	"fmt"
	"time"
)

// warnOfClock tells of a wall clock that a block has shown to be behind the members'.
func (n *Node) warnOfClock(behind time.Duration) {
	n.warn("clock", fmt.Sprintf("this machine's clock is behind the members' by at least %v; set it right", roughly(behind)))
}

// clocks names the proposals that wait for the node's clock, and the clock that is at fault:
// the node's own, if so many are early that one is a correct member's.
func (d *diagnosis) clocks() string {
	early := d.replica.Early
	if len(early) == 0 {
		return ""
	}
	members := make([]int, len(early))
	for i, e := range early {
		members[i] = e.Member
	}
	advice := "check their clocks, and this machine's"
	if len(early) > d.Committee.B {
		advice = "this machine's clock is behind, so set it right"
	}
	return fmt.Sprintf("; the proposals of %s wait, being ahead of its clock by %v or more where clock_drift is %v: %s",
		d.names(members), roughly(early[0].By), d.node.Rules().ClockDrift, advice)
}

func roughly(d time.Duration) time.Duration {
	if d > time.Minute {
		return d.Truncate(time.Second)
	}
	return d.Truncate(time.Millisecond)
}
