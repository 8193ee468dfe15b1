//go:build soak && linux

package node_test

import (
	"context"
	"crypto/ed25519"
	"encoding/binary"
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"runtime/metrics"
	"runtime/pprof"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/testnet"
)

var (
	soakHeights = flag.Uint64("heights", 50000, "how long the soak runs, at the least")
	soakNodes   = flag.Int("nodes", 4, "how many nodes it runs")
)

// Gossipsub forgets old message ids once a minute, so memory follows the rate, and is
// steady only from the second minute on. Each measurement spans one such round.
const (
	soakWarmUp = 70 * time.Second
	soakWindow = time.Minute
)

// footprint is what the nodes in one process use between them.
type footprint struct {
	heap              uint64 // at most, over a minute
	goroutines, files int
	height, start     time.Duration // of CPU
	opening           time.Duration // by the clock
	yardstick         time.Duration // the CPU that one fixed job took meanwhile
}

// TestSoak shows that nothing grows with the chain:
//
//	go test -tags soak -run Soak -timeout 0 -v ./node
//
// The window for repeats is short, so that it is full at both points.
func TestSoak(t *testing.T) {
	c, err := testnet.Start(t.Context(), testnet.Options{Nodes: *soakNodes, Genesis: chain.GenesisOptions{Limits: chain.Limits{RepeatWindow: 1024}}})
	if err != nil {
		t.Fatal(err)
	}
	defer c.Close()
	runUntil(t, c, after(soakWarmUp))
	early := measure(t, c)
	warm := after(soakWarmUp) // a node has just started again
	runUntil(t, c, func() bool { return warm() && c.Node(0).Height() >= *soakHeights })
	late := measure(t, c)
	if late.heap > early.heap*5/4+8<<20 || late.goroutines > early.goroutines*11/10 || late.files > early.files+32 || late.cost() > early.cost()*1.25 {
		t.Errorf("the nodes grew from %+v to %+v", early, late)
	}
}

// cost is a height's CPU time in yardsticks, since a shared machine's speed varies.
func (f footprint) cost() float64 { return float64(f.height) / float64(f.yardstick) }

func after(d time.Duration) (passed func() bool) {
	end := time.Now().Add(d)
	return func() bool { return time.Now().After(end) }
}

func measure(t *testing.T, c *testnet.Cluster) (f footprint) {
	first, before, done := c.Node(0).Height(), cpuTime(t), after(soakWindow)
	stopProfile := profile(t, first)
	var jobs time.Duration
	f.heap = runUntil(t, c, func() bool {
		f.yardstick, jobs = f.yardstick+yardstick(t), jobs+1
		return done()
	})
	height := c.Node(0).Height()
	f.height = (cpuTime(t) - before - f.yardstick) / time.Duration(height-first)
	f.yardstick /= jobs
	stopProfile()

	files, err := os.ReadDir("/proc/self/fd")
	if err != nil {
		t.Fatal(err)
	}
	f.goroutines, f.files = runtime.NumGoroutine(), len(files)

	if err := c.Stop(0); err != nil {
		t.Fatal(err)
	}
	before, began := cpuTime(t), time.Now()
	if err := c.Restart(t.Context(), 0); err != nil {
		t.Fatal(err)
	}
	f.start, f.opening = cpuTime(t)-before, time.Since(began)
	t.Logf("height %d: heap %.1f MiB, %d goroutines, %d files, %v of CPU a height, or %.0f yardsticks; one node opens in %v (%v of CPU)",
		height, float64(f.heap)/(1<<20), f.goroutines, f.files, f.height, f.cost(), f.opening, f.start)
	return f
}

// runUntil commits block after block, and returns the largest live heap that a collection
// found on the way.
func runUntil(t *testing.T, c *testnet.Cluster, done func() bool) (heap uint64) {
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	for n := c.Node(c.Len() - 1); !done(); {
		ctx, cancel := context.WithTimeout(t.Context(), 5*time.Minute)
		_, err := n.SubmitAndWait(ctx, binary.BigEndian.AppendUint64(make([]byte, 92), n.Height()))
		if cancel(); err != nil {
			t.Fatalf("%v: %s", err, n.Status().Reason)
		}
		metrics.Read(live)
		heap = max(heap, live[0].Value.Uint64())
	}
	return heap
}

// yardstick returns the CPU time of deriving a key and signing with it.
func yardstick(t *testing.T) time.Duration {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	var before, after unix.Timespec
	err := unix.ClockGettime(unix.CLOCK_THREAD_CPUTIME_ID, &before)
	ed25519.Sign(ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)), nil)
	if err := errors.Join(err, unix.ClockGettime(unix.CLOCK_THREAD_CPUTIME_ID, &after)); err != nil {
		t.Fatal(err)
	}
	return time.Duration(after.Nano() - before.Nano())
}

// profile leaves files that go test keeps if it is given -artifacts.
func profile(t *testing.T, height uint64) (stop func()) {
	cpu, cpuErr := os.Create(filepath.Join(t.ArtifactDir(), fmt.Sprintf("cpu-%d.pprof", height)))
	heap, heapErr := os.Create(filepath.Join(t.ArtifactDir(), fmt.Sprintf("heap-%d.pprof", height)))
	if err := errors.Join(cpuErr, heapErr, pprof.StartCPUProfile(cpu)); err != nil {
		t.Fatal(err)
	}
	return func() {
		pprof.StopCPUProfile()
		if err := errors.Join(pprof.WriteHeapProfile(heap), heap.Close(), cpu.Close()); err != nil {
			t.Fatal(err)
		}
	}
}

func cpuTime(t *testing.T) time.Duration {
	var usage syscall.Rusage
	if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
		t.Fatal(err)
	}
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}
