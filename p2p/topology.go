package p2p

import (
	"hash/crc32"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
)

const (
	// MaxFullMesh is the largest set in which every member links to every other.
	MaxFullMesh = 32
	// outsiderLinks is how many members a node outside the set links to.
	outsiderLinks = 4
	// maxStandIns bounds the search for a live member in place of a distant neighbour.
	maxStandIns = 2
	// maxRecalled bounds the remembered peers that are dialled besides the neighbours.
	maxRecalled = 16
)

// neighbour is a member that a node stays connected to. The members form a ring, in the set's order. It
// is the member at first; while that one is down, up to standIns others along the ring, by step, stand in.
type neighbour struct{ first, step, standIns int }

// memberNeighbours returns the neighbours of member self in a set of size members. With everyone up,
// the choice is symmetric. Each member also reaches the next live one on either side past any third of
// the set, so the live members stay connected.
func memberNeighbours(self, size int) []neighbour {
	var neighbours []neighbour
	if size <= MaxFullMesh {
		for offset := 1; offset < size; offset++ {
			neighbours = append(neighbours, neighbour{first: (self + offset) % size})
		}
		return neighbours
	}
	for offset, standIns := 1, size/3; offset <= size/2; offset, standIns = 2*offset, maxStandIns {
		neighbours = append(neighbours, neighbour{(self + offset) % size, 1, standIns}, neighbour{(self - offset + size) % size, -1, standIns})
	}
	return neighbours
}

// outsiderNeighbours cuts the ring into arcs, from a point that depends on the node, with a neighbour in each.
func outsiderNeighbours(self peer.ID, size int) []neighbour {
	start := int(crc32.ChecksumIEEE([]byte(self)) >> 2)
	neighbours := make([]neighbour, min(outsiderLinks, size))
	for i := range neighbours {
		from, to := i*size/len(neighbours), (i+1)*size/len(neighbours)
		neighbours[i] = neighbour{(start + from) % size, 1, to - from - 1}
	}
	return neighbours
}

// candidates lists the members to dial for a neighbour: those that are down, and the first that is not.
func (nb neighbour) candidates(size int, down func(member int) bool) []int {
	list := []int{nb.first}
	for at := nb.first; len(list) <= nb.standIns && down(at); {
		at = (at + nb.step + size) % size
		list = append(list, at)
	}
	return list
}

// plan maps each peer to which the node wants a link to the cap on its backoff.
type plan map[peer.ID]time.Duration

func (p plan) want(id peer.ID, retry time.Duration) {
	if old, ok := p[id]; !ok || retry < old {
		p[id] = retry
	}
}

// plan works out the links to keep now. The caller holds n.mu.
func (n *Network) plan(v *view, now time.Time) plan {
	wanted, lonely := n.planNeighbours(v, now)
	for p := range n.configured {
		// In a large set everyone may name the same first peer, which must not become a hub.
		if lonely || !v.isMember() || v.roles[p] != Member || !n.stateOf(p).reached {
			wanted.want(p, eagerRetry)
		}
	}
	for _, p := range n.book.recent(maxRecalled) {
		if lonely {
			wanted.want(p, eagerRetry)
		} else if !v.listed[p] { // perhaps a member of a set that this node has not seen yet
			wanted.want(p, lazyRetry)
		}
	}
	for p, state := range n.peers {
		if now.Before(state.wantedUntil) {
			wanted.want(p, eagerRetry)
		}
	}
	delete(wanted, n.self)
	return wanted
}

// planNeighbours picks whom to dial for each neighbour. A node is lonely, and tries everything eagerly,
// when half of its neighbours are down or, outside the set, when all are.
func (n *Network) planNeighbours(v *view, now time.Time) (wanted plan, lonely bool) {
	size := len(v.members)
	neighbours := outsiderNeighbours(n.self, size)
	if v.isMember() {
		neighbours = memberNeighbours(v.self, size)
	}
	down := func(i int) bool { return i == v.self || n.stateOf(v.members[i]).down(v, now) }
	wanted = make(plan)
	var absent, vacant int
	for _, nb := range neighbours {
		list := nb.candidates(size, down)
		for _, i := range list {
			wanted.want(v.members[i], lazyRetry)
		}
		if v.isMember() {
			wanted.want(v.members[nb.first], eagerRetry)
		}
		if down(nb.first) {
			absent++
		}
		if down(list[len(list)-1]) {
			vacant++
		}
	}
	lonely = v.isMember() && absent > 0 && 2*absent >= len(neighbours) || !v.isMember() && vacant == len(neighbours)
	if lonely {
		for p := range wanted {
			wanted[p] = eagerRetry
		}
	}
	return wanted, lonely
}

// dialsFirst picks the end of a link that dials without waiting. The two ends agree, and each node
// dials about half of its links.
func dialsFirst(self, other peer.ID) bool {
	odd := (crc32.ChecksumIEEE([]byte(self))^crc32.ChecksumIEEE([]byte(other)))&1 == 1
	return (self < other) == odd
}
