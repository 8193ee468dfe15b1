package testnet_test

import (
	"runtime"
	"runtime/metrics"
	"testing"
	"time"
)

// byzMemory returns what the Go runtime holds, for all the nodes and the flooder together.
func byzMemory() uint64 {
	samples := []metrics.Sample{
		{Name: "/memory/classes/total:bytes"}, {Name: "/memory/classes/heap/released:bytes"}, {Name: "/memory/classes/heap/free:bytes"},
	}
	metrics.Read(samples)
	return samples[0].Value.Uint64() - samples[1].Value.Uint64() - samples[2].Value.Uint64()
}

// busy commits one transaction after another for a time, and at least two. It returns
// their number, the time taken and the most memory seen.
func (f *byzFlooder) busy(atLeast time.Duration) (commits int, took time.Duration, peak uint64) {
	start := time.Now()
	for ; commits < 2 || time.Since(start) < atLeast; commits++ {
		f.commit(1, f.correct[commits%len(f.correct)])
		peak = max(peak, byzMemory())
	}
	return commits, time.Since(start), peak
}

func TestBlocksGoOnInBoundedMemoryUnderEachFlood(t *testing.T) {
	shared := byzStartFlooder(t)
	for _, flood := range byzFloods() {
		t.Run(flood.name, func(t *testing.T) {
			f := shared
			if flood.outcome != byzSlowed {
				f = byzStartFlooder(t)
			}
			f.t = t
			runtime.GC()
			goroutines, sent := runtime.NumGoroutine(), f.sent.Load()
			defer f.unleash(flood.prepare(f))()
			for f.sent.Load() == sent && flood.outcome != byzBanned || flood.outcome == byzBanned && byzTotal(f.correct).Penalties < 3 {
				f.busy(0)
			}
			if _, _, peak := f.busy(200 * time.Millisecond); peak > 512<<20 {
				t.Errorf("%d MiB are in use", peak>>20)
			}
			if more := runtime.NumGoroutine() - goroutines; more > 1000 {
				t.Errorf("%d more goroutines run", more)
			}
			if flood.outcome == byzSlowed {
				f.blameless(f.correct...)
			}
		})
	}
	shared.t = t
	shared.agreed(shared.correct...)
}

// BenchmarkFlood takes turns, a second each, between commits with the fourth member
// silent and with it flooding. The ratio is the flooded rate over the usual one. Each
// flood first runs for a second, in which it spends the allowance that it saved up.
func BenchmarkFlood(b *testing.B) {
	for _, flood := range byzFloods() {
		b.Run(flood.name, func(b *testing.B) {
			f := byzStartFlooder(b)
			attack := flood.prepare(f)
			runtime.GC()
			var commits [2]int
			var took [2]time.Duration
			var peak uint64
			turn := func(i int) {
				c, d, p := f.busy(time.Second)
				commits[i], took[i], peak = commits[i]+c, took[i]+d, max(peak, p)
			}
			for b.Loop() {
				turn(0)
				stop := f.unleash(attack)
				_, _, p := f.busy(time.Second)
				peak = max(peak, p)
				turn(1)
				stop()
				f.busy(time.Second / 4)
			}
			usual, flooded := float64(commits[0])/took[0].Seconds(), float64(commits[1])/took[1].Seconds()
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(usual, "usual/s")
			b.ReportMetric(flooded/usual, "ratio")
			b.ReportMetric(float64(peak>>20), "MiB")
			b.ReportMetric(float64(byzTotal(f.correct).Penalties), "bans")
		})
	}
}
