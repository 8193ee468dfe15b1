package replica

import (
	"time"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/record"
	"github.com/coincide-bft/coincide/internal/wire"
)

const (
	// maxBacklog bounds the blocks that are final but not yet on disk, in bytes.
	maxBacklog = 32 << 20
	// blockOverhead is counted for each of them, which bounds their number too.
	blockOverhead = 64 << 10
)

// output gathers the effects of one Advance, and holds back what must wait for the disk.
// That is how nothing is sent or shown before it is durable, while the agreement never
// waits for a write.
type output struct {
	Effects
	now time.Time

	lazy         []pendingWrite // they go with the next write
	pending      []pendingWrite // given out, and not yet durable
	backlog      int
	writingSince time.Time
	retired      bool // further writes are never given out, and so never durable
}

type pendingWrite struct {
	record.Write
	then []func()
}

// write gives out a write, and runs then, which may be nil, once it is durable.
func (o *output) write(w record.Write, then func()) {
	o.writeLazily(w, then)
	o.flush()
}

// writeLazily is write for what is not worth a sync of its own.
func (o *output) writeLazily(w record.Write, then func()) {
	p := pendingWrite{Write: w}
	if then != nil {
		p.then = []func(){then}
	}
	o.lazy = append(o.lazy, p)
}

func (o *output) flush() {
	if len(o.pending) == 0 && len(o.lazy) > 0 {
		o.writingSince = o.now
	}
	for _, p := range o.lazy {
		if o.pending = append(o.pending, p); !o.retired {
			o.Writes = append(o.Writes, p.Write)
		}
		o.backlog += weight(p.Block)
	}
	clear(o.lazy)
	o.lazy = o.lazy[:0]
}

// afterWrites runs then once all that has been given out is durable, which may be now.
func (o *output) afterWrites(then func()) {
	if len(o.pending) == 0 {
		then()
		return
	}
	last := &o.pending[len(o.pending)-1]
	last.then = append(last.then, then)
}

func (o *output) durable(writes int) {
	for range writes {
		p := o.pending[0]
		o.pending[0], o.pending = pendingWrite{}, o.pending[1:]
		o.backlog -= weight(p.Block)
		for _, then := range p.then {
			then()
		}
	}
	if o.writingSince = o.now; len(o.pending) == 0 {
		o.writingSince = time.Time{}
	}
}

func weight(b *chain.Block) int {
	if b == nil {
		return 0
	}
	return wire.BlockBytes(b) + blockOverhead
}

// behind reports whether the next block must wait for the disk.
func (o *output) behind() bool { return o.backlog > maxBacklog }

func (o *output) send(to wire.Peer, m wire.Message) { o.Send = append(o.Send, Envelope{to, m}) }

func (o *output) push(to wire.Peer, b *chain.Batch) { o.Push = append(o.Push, Push{to, b}) }

// due reports whether a time has come, and otherwise asks to be woken then. Each part
// asks anew in every Advance, so a timer is nothing but a time that the part keeps.
func (o *output) due(at time.Time) bool {
	if !o.now.Before(at) {
		return true
	}
	if o.Wake.IsZero() || at.Before(o.Wake) {
		o.Wake = at
	}
	return false
}

// every reports whether *next has come, and then moves it on by a period.
func (o *output) every(next *time.Time, period time.Duration) bool {
	if !o.due(*next) {
		return false
	}
	*next = o.now.Add(period)
	o.due(*next)
	return true
}

func (o *output) take() Effects {
	effects := o.Effects
	o.Effects = Effects{}
	return effects
}
