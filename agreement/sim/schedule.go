package sim

import (
	"math"
	"math/bits"
)

// Scheduler names a way to delay messages. None loses any.
type Scheduler string

// The schedulers.
const (
	Random     Scheduler = "random"     // any order, with a long tail of stragglers
	LAN        Scheduler = "lan"        // short and nearly equal delays
	WAN        Scheduler = "wan"        // five regions, far apart
	Partition  Scheduler = "partition"  // the network splits and heals, several times
	Starve     Scheduler = "starve"     // some correct nodes hear, or are heard, very late
	Snoop      Scheduler = "snoop"      // reads votes to split the nodes, for a few rounds and heights
	Relentless Scheduler = "relentless" // Snoop for ever, which the VRF coin is not made to bear
)

// Schedulers lists the schedulers.
func Schedulers() []Scheduler {
	return []Scheduler{Random, LAN, WAN, Partition, Starve, Snoop, Relentless}
}

type scheduler interface {
	// delay returns the ticks that a message takes.
	delay(e *envelope, to *node) int
}

// A reader is a scheduler that looks again at a message when it is due.
type reader interface {
	holds(e *envelope, to *node) bool
}

var schedulers = map[Scheduler]func(*world) scheduler{
	Random:     func(w *world) scheduler { return random{w, w.between(3, 9)} },
	LAN:        func(w *world) scheduler { return lan{w} },
	WAN:        func(w *world) scheduler { return wan{w} },
	Partition:  func(w *world) scheduler { return &partition{w: w, side: make([]int, len(w.nodes))} },
	Starve:     newStarve,
	Snoop:      func(w *world) scheduler { return newSnoop(w, snoopRounds, snoopHeights) },
	Relentless: func(w *world) scheduler { return newSnoop(w, math.MaxUint32, math.MaxUint64) },
}

// random draws delays whose order of magnitude is itself random.
type random struct {
	w       *world
	octaves int
}

func (r random) delay(*envelope, *node) int {
	draw := r.w.rand.Uint64()
	octave, _ := bits.Mul64(draw, uint64(r.octaves))
	return 1 + int(draw&(2<<octave-1))
}

type lan struct{ w *world }

func (l lan) delay(*envelope, *node) int { return l.w.between(2, 5) }

// wan puts five regions on a ring.
type wan struct{ w *world }

func (s wan) delay(e *envelope, to *node) int {
	const regions, hop = 5, 20
	apart := (e.from.id%regions - to.id%regions + regions) % regions
	base := 2 + hop*min(apart, regions-apart)
	return base + s.w.rand.IntN(2+base/4)
}

// partition holds messages between its sides until it heals. Faulty members reach
// every side.
type partition struct {
	w           *world
	side        []int
	start, heal int
	next        int // the tick at which the next split is drawn
}

func (p *partition) delay(e *envelope, to *node) int {
	w, now := p.w, p.w.queue.now
	if now >= p.next {
		p.start = now + w.rand.IntN(25)
		p.heal = p.start + w.between(30, 600)
		p.next = p.heal + w.between(5, 60)
		sides := pick(w, []int{2, 2, 3})
		for i := range p.side {
			p.side[i] = w.rand.IntN(sides)
		}
	}
	delay := w.between(1, 6)
	if now >= p.start && now < p.heal && p.side[e.from.id] != p.side[to.id] && !e.from.faulty && !to.faulty {
		delay += p.heal - now
	}
	return delay
}

// starve slows what up to f+1 correct nodes hear, or say, or both.
type starve struct {
	w          *world
	deaf, dumb []bool
}

func newStarve(w *world) scheduler {
	s := starve{w, make([]bool, len(w.nodes)), make([]bool, len(w.nodes))}
	for range w.between(1, w.genesis.Committee.F+1) {
		if n, how := pick(w, w.root.members), w.rand.IntN(3); !n.faulty {
			s.deaf[n.id], s.dumb[n.id] = how != 0, how != 1
		}
	}
	return s
}

func (s starve) delay(e *envelope, to *node) int {
	if s.dumb[e.from.id] || s.deaf[to.id] {
		return s.w.between(50, 500)
	}
	return s.w.between(1, 6)
}
