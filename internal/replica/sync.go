package replica

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/wire"
)

const (
	syncPeers   = 3        // asked at once, not counting those that are late
	maxFetches  = 8        // with those
	syncWindow  = 64 << 20 // bytes of blocks that wait for an earlier one, or for the disk
	syncAhead   = 8 * wire.MaxSpan
	firstSpan   = 8           // blocks asked of a peer whose speed is not known
	spanTime    = time.Second // otherwise, what it can send in this time
	syncGrace   = 250 * time.Millisecond
	syncSlack   = 3 // a peer is late when it is this many times slower than an idle one
	longestWait = 10 * time.Second
	shortRest   = 100 * time.Millisecond
	lateRest    = time.Second
	longestRest = time.Minute
)

// FetchID names a [Fetch].
type FetchID uint64

// Fetch asks a peer for a run of blocks, in order.
type Fetch struct {
	ID       FetchID
	Peer     wire.Peer
	From, To uint64
}

type fetch struct {
	Fetch
	peer   *peer
	next   uint64
	began  time.Time
	useful bool // it has brought a block that was lacking
}

// A syncer fetches the blocks that peers say they have, from several at once. A tip is
// only a claim, and no peer is waited for: what one is late with is asked of another too,
// and whichever falls behind is dropped.
type syncer struct {
	out   *output
	peers *peers
	rand  *rand.Rand

	changed bool // there may be something to plan
	lastID  FetchID
	fetches []*fetch // oldest first
	held    map[uint64]heldBlock
	bytes   int
	size    int // of the last block that came

	target      uint64    // the tip of the peer whose blocks are being committed; 0 unless behind
	behindSince time.Time // see Status.Behind
	behindAt    time.Time // when it last had a target
	oldest      uint64    // if the peers have pruned the next block, the oldest that one still has
}

type heldBlock struct {
	block *chain.Block
	from  *peer
}

func (s *syncer) has(height, next uint64) bool { return height < next || s.held[height].block != nil }

// late reports whether an idle peer should have been given a fetch's blocks. That goes by
// the idle peer's pace alone, so that a slow one cannot move its own deadline.
func (s *syncer) late(f *fetch, idle *peer) bool {
	allowed := syncSlack * (idle.delay + min(time.Duration(f.next-f.From)*idle.pace, spanTime))
	return s.out.due(f.began.Add(syncGrace + min(allowed, longestWait)))
}

// overtaken reports whether a fetch has nothing more to bring, or one that was started to
// replace it has got further.
func (s *syncer) overtaken(f *fetch, next uint64) bool {
	replaces := func(other *fetch) bool { return other.ID > f.ID && other.From <= f.next && f.next < other.next }
	return s.has(f.next, next) && (s.has(f.To, next) || slices.ContainsFunc(s.fetches, replaces))
}

// plan drops the fetches that others have overtaken, and starts new ones.
func (s *syncer) plan(next, epoch uint64) {
	if !s.changed && len(s.fetches) == 0 && s.target == 0 {
		return
	}
	for _, f := range slices.Clone(s.fetches) {
		if s.overtaken(f, next) {
			s.abandon(f)
		}
	}
	sources, resting := s.sources(next)
	for _, p := range sources {
		s.start(next, p.lastUsable(next, epoch), p)
	}
	for _, p := range sources { // to be woken when one that has just started is late
		for _, f := range s.fetches {
			s.late(f, p)
		}
	}
	s.changed = resting || len(s.fetches) > 0
	s.noteTarget(next)
	s.notePruned(next)
}

// sources returns the idle peers that claim a block that is lacking, the best first, and
// whether any other is resting.
func (s *syncer) sources(next uint64) (sources []*peer, resting bool) {
	for _, p := range s.peers.linked {
		switch {
		case p.tip == nil || p.tip.Height < next || slices.ContainsFunc(s.fetches, func(f *fetch) bool { return f.peer == p }):
		case !s.out.due(p.restUntil):
			resting = true
		default:
			sources = append(sources, p)
		}
	}
	s.rand.Shuffle(len(sources), func(i, j int) { sources[i], sources[j] = sources[j], sources[i] })
	slices.SortStableFunc(sources, func(a, b *peer) int {
		return cmp.Or(a.recentFailures(s.out.now)-b.recentFailures(s.out.now), cmp.Compare(a.pace, b.pace))
	})
	return sources, resting
}

// start asks an idle peer for the first blocks, up to last, that nobody is bringing in time.
func (s *syncer) start(next, last uint64, p *peer) {
	timely := slices.DeleteFunc(slices.Clone(s.fetches), func(f *fetch) bool { return s.late(f, p) })
	covered := func(height uint64) bool {
		return s.has(height, next) || slices.ContainsFunc(timely, func(f *fetch) bool { return f.next <= height && height <= f.To })
	}
	from := next
	for covered(from) {
		from++
	}
	ahead := int(from - next)
	switch full := len(s.fetches) >= maxFetches; {
	case from < p.tip.Oldest || from > last:
		return
	case ahead > 0 && (full || len(timely) >= syncPeers || ahead > syncAhead || max(s.bytes, ahead*s.size) > syncWindow):
		return
	case full:
		s.abandon(s.fetches[0])
	}
	to := from
	for to < min(last, from+s.span(p)-1) && !covered(to+1) {
		to++
	}
	s.lastID++
	f := &fetch{Fetch: Fetch{s.lastID, p.id, from, to}, peer: p, next: from, began: s.out.now}
	s.fetches, s.out.Fetch = append(s.fetches, f), append(s.out.Fetch, f.Fetch)
}

func (s *syncer) span(p *peer) uint64 {
	if p.pace == 0 {
		return firstSpan
	}
	return uint64(min(max(spanTime/p.pace, 1), wire.MaxSpan))
}

// drop ends a fetch. One that brought nothing makes its peer rest briefly even without
// blame, or a false claim would have the node ask without pause.
func (s *syncer) drop(f *fetch, blame bool) {
	s.fetches = slices.DeleteFunc(s.fetches, func(other *fetch) bool { return other == f })
	if s.changed = true; f.next <= f.To {
		s.out.Cancel = append(s.out.Cancel, f.ID)
	}
	if blame {
		f.peer.blame(s.out.now)
	} else if !f.useful {
		f.peer.restUntil = s.out.now.Add(shortRest)
	}
}

// abandon ends a fetch that was too slow. That is no failure, since a faulty peer can
// overtake a correct one when it likes; but the peer's pace is at best what it has shown.
func (s *syncer) abandon(f *fetch) {
	s.drop(f, false)
	if took := s.out.now.Sub(f.began); took > syncGrace {
		p, each := f.peer, took/time.Duration(f.next-f.From+1)
		p.delay, p.pace, p.restUntil = max(p.delay, each), max(p.pace, each), s.out.now.Add(lateRest)
	}
}

func (s *syncer) find(id FetchID) *fetch {
	if i := slices.IndexFunc(s.fetches, func(f *fetch) bool { return f.ID == id }); i >= 0 {
		return s.fetches[i]
	}
	return nil
}

// came takes note of a fetch's next block, and keeps it if it is checked and lacking.
func (s *syncer) came(f *fetch, b *chain.Block, next uint64) {
	if !s.has(b.Height, next) {
		if s.held == nil {
			s.held = map[uint64]heldBlock{}
		}
		s.size = wire.BlockBytes(b)
		s.held[b.Height], s.bytes, f.useful = heldBlock{b, f.peer}, s.bytes+s.size, true
	}
	f.next++
	switch p, took, further := f.peer, s.out.now.Sub(f.began), time.Duration(f.next-f.From-1); {
	case further == 0:
		p.delay, p.pace = took, cmp.Or(p.pace, took)
	case f.useful: // anyone can be quick with blocks that are not checked
		p.pace = max((took-p.delay)/further, time.Microsecond)
	}
	if f.next > f.To {
		s.drop(f, false)
	}
}

// take returns the block for a height, and who gave it, or nil.
func (s *syncer) take(height uint64) (*chain.Block, *peer) {
	h := s.held[height]
	if h.block == nil {
		return nil, nil
	}
	if h.from.tip != nil && h.from.tip.Height > height+1 {
		s.target = h.from.tip.Height
	}
	s.moved(height)
	return h.block, h.from
}

// moved follows the commit of a block.
func (s *syncer) moved(height uint64) {
	if h := s.held[height]; h.block != nil {
		delete(s.held, height)
		s.bytes, s.changed = s.bytes-wire.BlockBytes(h.block), true
	}
	s.changed, s.behindSince = s.changed || s.oldest != 0 || !s.behindSince.IsZero(), time.Time{}
}
