package replica

import (
	"encoding/binary"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/wire"
)

// A thinLink carries member 0's pushes one after another, with a queue of any length, and
// brings back what the peers acknowledge.
type thinLink struct {
	*desk
	rate  float64 // bytes a second
	delay time.Duration
	ack   func(member int, at time.Duration) (time.Duration, bool) // what a member says of an arrival

	free    time.Time
	acks    []pendingAck
	carried int
	longest time.Duration // that a vote would have waited
	serial  uint64
}

type pendingAck struct {
	due    time.Time
	member int
	wire.Ack
}

// saturate keeps the node full for a time. No block is made, so that must stay within its capacity.
func (l *thinLink) saturate(length time.Duration) {
	l.carried, l.longest = 0, 0
	for end := l.now.Add(length); l.now.Before(end); l.wait(time.Millisecond) {
		for err := error(nil); err == nil; l.run() {
			l.serial++
			_, err = l.Submit([]chain.Tx{chain.NewTx(binary.BigEndian.AppendUint64(make([]byte, 992), l.serial))})
		}
		for _, push := range l.look().Push {
			l.free = slices.MaxFunc([]time.Time{l.free, l.now}, time.Time.Compare).Add(time.Duration(float64(push.Batch.Size()) / l.rate * float64(time.Second)))
			l.carried, l.longest = l.carried+push.Batch.Size(), max(l.longest, l.free.Sub(l.now))
			member, _ := l.roster.Index(push.To)
			if at, sent := l.ack(member, l.free.Sub(start)); sent {
				l.acks = append(l.acks, pendingAck{l.free.Add(2 * l.delay), member, wire.Ack{ID: push.Batch.ID(), At: at}})
			}
		}
		for ; len(l.acks) > 0 && !l.acks[0].due.After(l.now); l.acks = l.acks[1:] {
			l.tell(l.acks[0].member, wire.Message{Holdings: &wire.Holdings{Ack: &l.acks[0].Ack}})
		}
	}
}

func TestUplinkIsFilledAndItsQueueIsNot(t *testing.T) {
	for name, ack := range map[string]func(int, time.Duration) (time.Duration, bool){
		"all are correct":        func(_ int, at time.Duration) (time.Duration, bool) { return at, true },
		"one never acknowledges": func(member int, at time.Duration) (time.Duration, bool) { return at, member != 3 },
		"one feigns delay":       func(member int, at time.Duration) (time.Duration, bool) { return at * time.Duration(1+member/3), true },
		"one hides delay":        func(member int, at time.Duration) (time.Duration, bool) { return at * time.Duration(1-member/3), true },
	} {
		for _, mbit := range []float64{2, 20} {
			for _, delay := range []time.Duration{0, 100 * time.Millisecond} {
				t.Run(fmt.Sprint(name, "/", mbit, "/", delay), func(t *testing.T) {
					l := &thinLink{desk: newDesk(t, 4, fullMesh), rate: mbit * 1e6 / 8, delay: delay, ack: ack}
					const length = 2 * time.Second
					l.saturate(time.Duration(60/mbit) * time.Second) // the first window is large for a very thin link
					if l.saturate(length); float64(l.carried) < 0.85*l.rate*length.Seconds() || l.longest > 200*time.Millisecond {
						t.Errorf("the link was %.0f%% busy, and a vote waited up to %v", 100*float64(l.carried)/l.rate/length.Seconds(), l.longest)
					}
				})
			}
		}
	}
}

func TestANodeAcceptsWhatItCanSendInASecond(t *testing.T) {
	l := &thinLink{desk: newDesk(t, 4, fullMesh), rate: 2.5e6, ack: func(_ int, at time.Duration) (time.Duration, bool) { return at, true }}
	l.saturate(5 * time.Second)
	if seconds := 3 * float64(l.uplink.backlog) / l.rate; seconds < 0.5 || seconds > 1.5 {
		t.Errorf("its backlog takes %.1f s to send", seconds)
	}
}

func TestDelayIsMeasuredAcrossClocksThatDisagreeAndDrift(t *testing.T) {
	var m delayMeter
	for second := range time.Duration(3600) {
		m.note(start.Add(second*time.Second), -time.Hour+second*100*time.Microsecond)
		if m.queued > 15*time.Millisecond {
			t.Fatalf("after %d s an empty queue seems to take %v", second, m.queued)
		}
	}
}
