package replica

import "time"

const (
	firstWindow = 48 << 10
	minWindow   = 4 << 10
	maxWindow   = 16 << 20

	rateInterval = 200 * time.Millisecond
	minRate      = 16 << 10 // bytes a second
	// baseLasts is how long the least delay of a link is remembered, at least. Two clocks
	// drift apart by a few milliseconds in that time.
	baseLasts = time.Minute
)

// A window is how many bytes of batches may be on their way to a peer. It follows the
// delay, as LEDBAT and FAST do, so it fills the link but not the queues of the muxer, the
// kernel or a router, which TCP alone would.
type window struct {
	size int
	rate float64 // bytes a second to each peer; 0 unless the link has been the limit

	since   time.Time // the start of the interval
	bytes   int       // released in it
	slacked bool      // nothing was waiting at some time in it
}

// adjust follows the acknowledgement of some bytes, whose last batch had a size and came
// so much later than the link allows.
func (w *window) adjust(bytes, batch int, queued, target time.Duration, limiting bool) {
	roundTrip := target.Seconds()
	if w.rate > 0 {
		roundTrip = max(roundTrip, float64(w.size)/w.rate)
		queued -= time.Duration(float64(batch) / w.rate / 2 * float64(time.Second)) // the peers take turns
	}
	gain := max((target-queued).Seconds()/roundTrip/2, -0.5)
	if queued < target/8 {
		gain = max(gain, 0.5)
	}
	if gain < 0 || limiting {
		w.size = min(max(w.size+int(gain*float64(min(bytes, w.size))), minWindow), maxWindow)
	}
}

// measure notes the bytes just released, and whether more are waiting.
func (w *window) measure(now time.Time, bytes int, waiting bool) {
	w.bytes, w.slacked = w.bytes+bytes, w.slacked || !waiting
	took := now.Sub(w.since)
	if took < rateInterval || bytes == 0 {
		return
	}
	switch rate := max(float64(w.bytes)/took.Seconds(), minRate); {
	case w.slacked && w.rate == 0:
	case w.slacked:
		w.rate = max(w.rate, rate)
	case w.rate == 0:
		w.rate = rate
	default:
		w.rate = (w.rate + rate) / 2
	}
	w.since, w.bytes, w.slacked = now, 0, !waiting
}

// A delayMeter tells the time spent in queues from one-way delays, whose clocks need not
// agree: it is what a delay has above the least.
type delayMeter struct {
	least  [2]time.Duration // in this period, and the one before
	period time.Time
	queued time.Duration
}

func (m *delayMeter) note(now time.Time, delay time.Duration) {
	switch {
	case m.period.IsZero():
		m.least, m.period = [2]time.Duration{delay, delay}, now
	case now.Sub(m.period) > baseLasts:
		m.least, m.period = [2]time.Duration{delay, m.least[0]}, now
	}
	m.least[0] = min(m.least[0], delay)
	m.queued = max(delay-m.base(), 0)
}

func (m *delayMeter) base() time.Duration { return min(m.least[0], m.least[1]) }

// A tripMeter follows a link's round trips. Distance makes them steady, and a wait for a
// CPU or in a queue does not.
type tripMeter struct {
	delayMeter
	last, jitter time.Duration
	at           time.Time // of the last
	count        int
}

func (m *tripMeter) note(now time.Time, trip time.Duration) {
	if m.count == 0 {
		m.jitter = trip / 3 // one trip does not show that they are steady
	} else {
		m.jitter += ((trip - m.last).Abs() - m.jitter) / 2
	}
	m.last, m.at, m.count = trip, now, m.count+1
	m.delayMeter.note(now, trip)
}
