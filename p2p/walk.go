package p2p

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
)

const (
	// The pause between walks for a kept link doubles from minWalkPause to maxWalkPause while they fail.
	minWalkPause = 5 * time.Second
	maxWalkPause = 10 * time.Minute
)

var errNotFound = errors.New("no member knows an address at which it answers")

// walk searches for p beyond the linked peers, and connects to it. Routing tables hold mostly ring
// neighbours, so Kademlia's own search may end short of p; it serves when the ring has gaps.
func (f *finder) walk(ctx context.Context, p peer.ID) error {
	v := f.n.view.Load()
	ctx, cancel := context.WithTimeout(ctx, 2*v.timeout())
	defer cancel()
	if f.walkRing(ctx, v, p) {
		return nil
	}
	_, _ = f.dht.FindPeer(ctx, p) // it dials p if it hears of it, and the connection is what counts
	switch {
	case f.n.connected(p):
		return nil
	case ctx.Err() != nil:
		return ctx.Err()
	default:
		return errNotFound
	}
}

// walkRing goes from the linked member nearest to p through neighbours of neighbours, each nearer than
// the last, until one knows where p is.
func (f *finder) walkRing(ctx context.Context, v *view, p peer.ID) bool {
	size, target := len(v.members), slices.Index(v.members, p)
	var linked []int
	for i, member := range v.members {
		if i != target && f.n.connected(member) {
			linked = append(linked, i)
		}
	}
	if target < 0 || len(linked) == 0 {
		return false
	}
	distance := func(i int) int { return min((i-target+size)%size, (target-i+size)%size) }
	nearer := func(a, b int) int { return cmp.Compare(distance(a), distance(b)) }
	for at := slices.MinFunc(linked, nearer); at != target; {
		steps := []int{target}
		for _, nb := range memberNeighbours(at, size) {
			if nb.first != target && nearer(nb.first, at) < 0 {
				steps = append(steps, nb.first)
			}
		}
		slices.SortFunc(steps, nearer)
		taken := slices.IndexFunc(steps, func(i int) bool { return f.reachVia(ctx, v.members[at], v.members[i]) })
		if taken < 0 {
			return false
		}
		at = steps[taken]
	}
	return true
}

func (f *finder) reachVia(ctx context.Context, via, p peer.ID) bool {
	conns := f.n.host.Network().ConnsToPeer(via)
	return len(conns) > 0 && f.n.ask(ctx, conns[0], p) && f.n.dial(ctx, p, route{}) == nil
}

// walkSchedule keeps members that never started from causing walks all the time.
type walkSchedule struct {
	next  time.Time
	pause time.Duration
}

func (w *walkSchedule) take(now time.Time) bool {
	if now.Before(w.next) {
		return false
	}
	w.pause = min(max(2*w.pause, minWalkPause), maxWalkPause)
	w.next = now.Add(w.pause)
	return true
}
