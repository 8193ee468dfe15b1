package replica

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/wire"
	"github.com/coincide-bft/coincide/keystore"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

type noHistory struct{}

func (noHistory) Committed(chain.Hash) bool        { return false }
func (noHistory) Oldest() uint64                   { return 1 }
func (noHistory) Digest(uint64) (chain.Hash, bool) { return chain.Hash{}, false }

// A desk is member 0's replica, linked to all others and voting, on a disk that takes no
// time. The test plays the others.
type desk struct {
	*Replica
	t    *testing.T
	keys []*keystore.Keys
	now  time.Time
	wake time.Time
	seen Effects // what it has sent since the last look
}

func newDesk(t *testing.T, members, maxFullMesh int) *desk {
	return newDeskWith(t, members, maxFullMesh, chain.GenesisOptions{})
}

func newDeskWith(t *testing.T, members, maxFullMesh int, options chain.GenesisOptions) *desk {
	d, random := &desk{t: t, now: start}, rand.NewChaCha8([32]byte{1})
	var cards []chain.Card
	for i := range members {
		d.keys = append(d.keys, must(keystore.Generate(random)))
		cards = append(cards, must(chain.NewCard(fmt.Sprint("m", i), d.keys[i])))
	}
	options.Random = random
	g := must(chain.NewGenesis(cards, options))
	directory := &Directory{PeerOf: func(key chain.PublicKey) wire.Peer { return wire.Peer(key.String()) }, MaxFullMesh: maxFullMesh}
	d.Replica = must(New(Config{
		Signer: d.keys[0], Self: directory.PeerOf(d.keys[0].IdentityPublic()), Directory: directory,
		Rand: rand.New(rand.NewPCG(1, 1)), Patient: true, State: chain.NewState(g), History: noHistory{},
	}, start))
	for i := 1; i < members; i++ {
		d.LinkUp(d.peer(i))
		d.tell(i, wire.Message{Holdings: &wire.Holdings{Hello: true, Ack: new(wire.Ack)}})
		d.tell(i, wire.Message{Recalled: true, Tip: new(wire.Tip)})
	}
	d.wait(2 * settlingIn)
	d.look()
	return d
}

func (d *desk) peer(member int) wire.Peer { return d.roster.Members[member] }

func (d *desk) run() {
	for {
		e := d.Advance()
		d.wake = e.Wake
		d.seen.Publish, d.seen.Send, d.seen.Push = append(d.seen.Publish, e.Publish...), append(d.seen.Send, e.Send...), append(d.seen.Push, e.Push...)
		if len(e.Writes) == 0 {
			return
		}
		d.Durable(len(e.Writes))
	}
}

// wait lets time pass, and wakes the replica only when it has asked for that.
func (d *desk) wait(length time.Duration) {
	end := d.now.Add(length)
	for !d.wake.IsZero() && !d.wake.After(end) {
		d.now = d.wake
		d.SetTime(d.now)
		d.run()
	}
	d.now = end
	d.SetTime(end)
}

func (d *desk) look() (seen Effects) {
	seen, d.seen = d.seen, Effects{}
	return seen
}

func (d *desk) tell(from int, m wire.Message) {
	d.Receive(d.peer(from), &m)
	d.run()
}

// batch returns member 1's first.
func (d *desk) batch(bytes int) *chain.Batch {
	return chain.NewBatch(d.state.Current().ChainID(), d.keys[1], 1, []chain.Tx{chain.NewTx(make([]byte, bytes))}, nil)
}

func (d *desk) push(from int, b *chain.Batch) {
	if d.NeedsBatch(d.peer(from), b) != nil {
		d.AddBatch(d.peer(from), b)
	}
	d.run()
}

func (d *desk) reportFrom(b *chain.Batch, holders ...int) {
	for _, i := range holders {
		d.tell(i, wire.Message{Holdings: &wire.Holdings{Held: d.held([]wire.Have{wire.HaveOf(b)})}})
	}
}

// proposed reports whether the replica has proposed a batch since the last look.
func (d *desk) proposed(b *chain.Batch) bool {
	return slices.ContainsFunc(d.look().Publish, func(p Publication) bool { return p.Body != nil && slices.Contains(p.Body.Batches, b.ID()) })
}

// askedFor returns the members that it has asked for a batch since the last look.
func (d *desk) askedFor(b *chain.Batch) (members []int) {
	for _, e := range d.look().Send {
		if i, _ := d.roster.Index(e.To); slices.Contains(e.Want.Batches, b.ID()) {
			members = append(members, i)
		}
	}
	return members
}
