//go:build soak && linux

package node_test

import (
	"context"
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

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/testnet"
)

var (
	soakHeights = flag.Uint64("heights", 50000, "how long the soak runs; it also measures at a tenth of that")
	soakNodes   = flag.Int("nodes", 4, "how many nodes it runs")
)

// soakPace is the time from one height to the next. Gossipsub forgets old message ids once
// a minute, so memory follows the rate, and is steady only from the second minute on.
const soakPace = 25 * time.Millisecond

// footprint is what the nodes in one process use between them.
type footprint struct {
	heap              uint64 // at most, over a minute
	goroutines, files int
	height, start     time.Duration // of CPU
	opening           time.Duration // by the clock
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
	early := measureAt(t, c, *soakHeights/10)
	late := measureAt(t, c, *soakHeights)
	if late.heap > early.heap*5/4+8<<20 || late.goroutines > early.goroutines*11/10 || late.files > early.files+32 {
		t.Errorf("the nodes grew from %+v to %+v", early, late)
	}
}

func measureAt(t *testing.T, c *testnet.Cluster, height uint64) (f footprint) {
	timed := min(uint64(time.Minute/soakPace), height/2)
	runTo(t, c, height-timed)
	before := cpuTime(t)
	f.heap = runTo(t, c, height)
	f.height = (cpuTime(t) - before) / time.Duration(timed)

	files, err := os.ReadDir("/proc/self/fd")
	if err != nil {
		t.Fatal(err)
	}
	f.goroutines, f.files = runtime.NumGoroutine(), len(files)
	saveHeapProfile(t, height)

	if err := c.Stop(0); err != nil {
		t.Fatal(err)
	}
	before, began := cpuTime(t), time.Now()
	if err := c.Restart(t.Context(), 0); err != nil {
		t.Fatal(err)
	}
	f.start, f.opening = cpuTime(t)-before, time.Since(began)
	t.Logf("height %d: heap %.1f MiB, %d goroutines, %d files, %v of CPU a height; one node opens in %v (%v of CPU)",
		height, float64(f.heap)/(1<<20), f.goroutines, f.files, f.height, f.opening, f.start)
	return f
}

// runTo returns the largest live heap that a collection found on the way.
func runTo(t *testing.T, c *testnet.Cluster, height uint64) (heap uint64) {
	pace := time.NewTicker(soakPace)
	defer pace.Stop()
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	for n := c.Node(c.Len() - 1); n.Height() < height; <-pace.C {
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

// saveHeapProfile leaves a file that go test keeps if it is given -artifacts.
func saveHeapProfile(t *testing.T, height uint64) {
	file, err := os.Create(filepath.Join(t.ArtifactDir(), fmt.Sprintf("heap-%d.pprof", height)))
	if err != nil {
		t.Fatal(err)
	}
	if err := errors.Join(pprof.WriteHeapProfile(file), file.Close()); err != nil {
		t.Fatal(err)
	}
}

func cpuTime(t *testing.T) time.Duration {
	var usage syscall.Rusage
	if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
		t.Fatal(err)
	}
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}
