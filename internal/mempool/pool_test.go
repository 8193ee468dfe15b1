package mempool

import (
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/coincide-bft/coincide/chain"
)

func always(*chain.Batch, bool) bool { return true }

func TestPoolRefuses(t *testing.T) {
	f := found(t)
	state := chain.NewState(f.Genesis)
	commit(t, state, f.batch(0, 1))
	p := NewPool(state)
	p.Add(f.batch(0, 3))
	for name, b := range map[string]*chain.Batch{
		"an outsider's batch":    f.batch(3, 1),
		"a committed number":     f.batch(0, 1, tx(1)),
		"a number that is held":  f.batch(0, 3, tx(1)),
		"a number far too ahead": f.batch(0, 2+2*MaxOwnBatches),
	} {
		if p.Add(b) {
			t.Errorf("the pool took %s", name)
		}
	}
	if p.Ready(nil, always) {
		t.Error("a batch after a gap would start a height")
	}
}

func TestFullLaneStillTakesItsNextBatch(t *testing.T) {
	f := found(t)
	p, large := NewPool(chain.NewState(f.Genesis)), chain.NewTx(make([]byte, 1<<20))
	sequence := uint64(2)
	for p.Add(f.batch(0, sequence, large)) {
		sequence++
	}
	if held, limit := p.Len()<<20, 2*Capacity(f.Limits, 3); held > limit || held < limit/2 {
		t.Errorf("the lane holds %d bytes, and its limit is %d", held, limit)
	}
	if !p.Add(f.batch(0, 1, large)) || p.Through(f.key(0)) != sequence-1 {
		t.Error("later batches keep the next one out")
	}
}

func TestEachOriginGetsItsTurn(t *testing.T) {
	f := found(t)
	state := chain.NewState(f.Genesis)
	p, half := NewPool(state), chain.NewTx(make([]byte, 3<<10)) // two fit in a block
	for member := range 3 {
		for sequence := range uint64(10) {
			p.Add(f.batch(member, sequence+1, half))
		}
	}
	for range 3 {
		commit(t, state, p.Pick(nil, always)...)
		p.EndHeight()
	}
	for member := range 3 {
		if got := state.Sequence(f.key(member)); got != 2 {
			t.Errorf("member %d has %d of six batches", member, got)
		}
	}
}

func TestPoolAgainstAModel(t *testing.T) {
	f := found(t)
	rapid.Check(t, func(t *rapid.T) {
		type place struct {
			origin   chain.PublicKey
			sequence uint64
		}
		state := chain.NewState(f.Genesis)
		p, lanes, held := NewPool(state), map[place]*chain.Batch{}, map[chain.Hash]bool{}
		draw := func(ahead int) (*chain.Batch, place) {
			member := rapid.IntRange(0, 2).Draw(t, "member")
			at := place{f.key(member), state.Sequence(f.key(member)) + uint64(rapid.IntRange(1, ahead).Draw(t, "ahead"))}
			return f.batch(member, at.sequence, tx(rapid.IntRange(0, 3).Draw(t, "tx"))), at
		}
		endHeight := func(batches ...*chain.Batch) {
			commit(t, state, batches...) // fails unless they may be committed
			gone := p.EndHeight()
			before := held
			held = map[chain.Hash]bool{}
			for at, b := range lanes {
				if at.sequence > state.Sequence(at.origin) {
					held[b.ID()] = true
				} else {
					delete(lanes, at)
				}
			}
			for id := range before {
				if holds(gone, id) == held[id] {
					t.Fatalf("batch %v is held: %v, and reported gone: %[2]v", id, held[id])
				}
			}
		}
		t.Repeat(map[string]func(*rapid.T){
			"add": func(t *rapid.T) {
				b, at := draw(4)
				if free := lanes[at] == nil; p.Add(b) != free {
					t.Fatalf("its number is free: %v", free)
				} else if free {
					lanes[at], held[b.ID()] = b, true
				}
			},
			"replace":         func(*rapid.T) { b, at := draw(4); p.Replace(b); lanes[at], held[b.ID()] = b, true },
			"keep":            func(*rapid.T) { b, _ := draw(4); p.Keep(b); held[b.ID()] = true },
			"commit its pick": func(*rapid.T) { endHeight(p.Pick(nil, always)...) },
			"commit another":  func(*rapid.T) { b, _ := draw(1); endHeight(b) },
			"": func(t *rapid.T) {
				ready := false
				for member := range 3 {
					var lane []*chain.Batch
					for at := (place{f.key(member), state.Sequence(f.key(member)) + 1}); lanes[at] != nil; at.sequence++ {
						lane, ready = append(lane, lanes[at]), true
					}
					if !slices.Equal(p.Lane(f.key(member)), lane) {
						t.Fatalf("member %d has another lane than the model", member)
					}
				}
				if picked := len(p.Pick(nil, always)); p.Ready(nil, always) != ready || (picked > 0) != ready || picked > f.Limits.BlockBatches || p.Len() != len(held) {
					t.Fatalf("ready: %v, want %v; %d picked; %d held, want %d", p.Ready(nil, always), ready, picked, p.Len(), len(held))
				}
			},
		})
	})
}

func TestARivalIsListedInPlaceOfTheFirstVersion(t *testing.T) {
	f := found(t)
	state := chain.NewState(f.Genesis)
	p, first, rival, next := NewPool(state), f.batch(0, 1), f.batch(0, 1, tx(1)), f.batch(0, 2)
	if p.AddRival(rival) || !p.Add(first) || p.AddRival(first) || !p.AddRival(rival) || p.AddRival(f.batch(0, 1, tx(2))) || !p.Add(next) {
		t.Fatal("the pool does not hold just one rival of a batch")
	}
	wantBatches(t, p.Pick(nil, func(_ *chain.Batch, contested bool) bool { return !contested }))
	picked := p.Pick(nil, func(b *chain.Batch, _ bool) bool { return b != first })
	wantBatches(t, picked, rival, next)
	commit(t, state, picked...)
	if gone := p.EndHeight(); len(gone) != 3 || p.Len() != 0 {
		t.Errorf("%d batches are gone, and %d left", len(gone), p.Len())
	}
}
