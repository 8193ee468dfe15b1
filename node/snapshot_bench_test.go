package node_test

import (
	"context"
	"encoding/binary"
	"errors"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"runtime/metrics"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/testnet"
)

var snapshotSizes = flag.String("snapshot-mib", "102,1024", "the sizes for BenchmarkSnapshot")

// generate gives so many different MiB.
func generate(mib int, take func([]byte) error) error {
	data := make([]byte, 1<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	for i := range mib {
		binary.BigEndian.PutUint64(data, uint64(i))
		if err := take(data); err != nil {
			return err
		}
	}
	return nil
}

func generateTo(w io.Writer, mib int) error {
	return generate(mib, func(data []byte) error { _, err := w.Write(data); return err })
}

// A generator has a large state that takes no memory. It makes one snapshot, when it is told to.
type generator struct {
	mib    int
	at     *atomic.Uint64 // the height of that
	began  *atomic.Pointer[time.Time]
	height atomic.Uint64
}

func (g *generator) Applied(context.Context) (uint64, chain.Hash, error) {
	return g.height.Load(), chain.Hash{}, nil
}

func (g *generator) Apply(_ context.Context, b *chain.Block) (chain.Hash, error) {
	g.height.Store(b.Height)
	return chain.Hash{}, nil
}

func (g *generator) Snapshot(context.Context) (func(io.Writer) error, error) {
	if g.height.Load() != g.at.Load() {
		return nil, nil
	}
	g.began.CompareAndSwap(nil, new(time.Now()))
	return func(w io.Writer) error { return generateTo(w, g.mib) }, nil
}

func (g *generator) Restore(_ context.Context, height uint64, _ chain.Hash, from io.Reader) error {
	got := make([]byte, 1<<20)
	defer g.height.Store(height)
	return generate(g.mib, func(want []byte) error {
		if _, err := io.ReadFull(from, got); err != nil || string(got) != string(want) {
			return errors.Join(err, errors.New("the state has changed"))
		}
		return nil
	})
}

// BenchmarkSnapshot has members make a snapshot under a light load, while the fourth is down. One
// maker has the disk to itself, as on a machine of its own. Three share it, are held against three
// bare writers, and then the fourth joins from them. That is timed from its choice of a snapshot
// until it is restored. All share a process, so the memory is that of all.
func BenchmarkSnapshot(b *testing.B) {
	for size := range strings.SplitSeq(*snapshotSizes, ",") {
		mib, err := strconv.Atoi(size)
		if err != nil {
			b.Fatal(err)
		}
		for _, makers := range []int{1, 3} {
			b.Run(fmt.Sprintf("%dMiB/makers=%d", mib, makers), func(b *testing.B) {
				for b.Loop() {
					snapshotRun{b, mib, makers}.run()
				}
			})
		}
	}
}

type snapshotRun struct {
	*testing.B
	mib, makers int
}

func (r snapshotRun) ok(err error) {
	if r.Helper(); err != nil {
		r.Fatal(err)
	}
}

func (r snapshotRun) run() {
	const interval, joiner = 16, 3
	makers := r.makers
	ctx, cancel := context.WithTimeout(r.Context(), 20*time.Minute)
	defer cancel()
	var at atomic.Uint64
	var began atomic.Pointer[time.Time]
	c, err := testnet.Start(ctx, testnet.Options{Configure: func(i int, cfg *node.Config) {
		cfg.App, cfg.KeepBlocks, cfg.NoSnapshots = &generator{mib: r.mib, at: &at, began: &began}, 2*interval, i >= makers
	}})
	r.ok(err)
	defer c.Close()
	until := func(holds func() bool) {
		for ; !holds(); time.Sleep(2 * time.Millisecond) {
			r.ok(ctx.Err())
		}
	}
	r.ok(c.Stop(joiner)) // so that no block is made without the makers
	var load latencies
	stopLoad := load.start(ctx, c.Node(0))
	defer stopLoad()
	until(func() bool { return load.count() > 200 })
	from := time.Now()
	usualMemory := peakMemory(func() { until(func() bool { return load.count() > 1200 }) })
	usual := load.between(from, time.Now())

	at.Store((c.Node(0).Height()/interval + 3) * interval)
	makeMemory := peakMemory(func() {
		for i := range makers {
			until(func() bool { return c.Node(i).Snapshots().Manifest(at.Load()) != nil })
		}
	})
	making := time.Since(*began.Load())
	time.Sleep(100 * time.Millisecond) // for the transactions that are under way
	during := load.between(*began.Load(), began.Load().Add(making))
	for i := range makers {
		until(func() bool { return c.Node(i).Status().Oldest > 1 })
	}
	stopLoad()
	speed := func(took time.Duration) float64 { return float64(r.mib) / took.Seconds() }
	r.report(map[string]float64{
		"make-MiB/s": speed(making), "make/disk": r.bareDisk(makers).Seconds() / making.Seconds(), "make-extra-MiB": makeMemory - usualMemory,
		"usual-p99-ms": p99(usual), "make-p99-ms": p99(during), "make-txs": float64(len(during)), "ns/op": 0,
	})
	if makers == 1 {
		return
	}

	r.ok(os.RemoveAll(c.Config(joiner).DataDir))
	from = time.Now()
	var chosen time.Time
	joinMemory := peakMemory(func() {
		r.ok(c.Restart(ctx, joiner))
		until(func() bool { return c.Node(joiner).Snapshots().Downloading() != nil || c.Node(joiner).Height() > 0 })
		chosen = time.Now()
		until(func() bool { r.ok(c.Node(joiner).Err()); return c.Node(joiner).Height() >= at.Load() })
	})
	choosing, joining := chosen.Sub(from), time.Since(chosen)
	r.ok(c.Close())

	disk, link := r.bareDisk(1), r.bareLink()
	r.report(map[string]float64{
		"join-MiB/s": speed(joining), "join/slower": max(disk, link).Seconds() / joining.Seconds(), "join-extra-MiB": joinMemory - usualMemory,
		"disk-MiB/s": speed(disk), "link-MiB/s": speed(link), "choose-s": choosing.Seconds(),
	})
}

func (r snapshotRun) report(figures map[string]float64) {
	for unit, value := range figures {
		r.ReportMetric(value, unit)
	}
}

func (r snapshotRun) bareDisk(writers int) time.Duration {
	dir, began, errs := r.TempDir(), time.Now(), make([]error, writers)
	var all sync.WaitGroup
	for i := range writers {
		all.Go(func() {
			file, err := os.Create(filepath.Join(dir, strconv.Itoa(i)))
			if errs[i] = err; err == nil {
				errs[i] = errors.Join(generateTo(file, r.mib), file.Sync(), file.Close())
			}
		})
	}
	all.Wait()
	took := time.Since(began)
	r.ok(errors.Join(append(errs, os.RemoveAll(dir))...))
	return took
}

// bareLink is TCP on loopback, without encryption.
func (r snapshotRun) bareLink() time.Duration {
	listener, err := new(net.ListenConfig).Listen(r.Context(), "tcp", "127.0.0.1:0")
	r.ok(err)
	defer listener.Close()
	out, err := new(net.Dialer).DialContext(r.Context(), "tcp", listener.Addr().String())
	r.ok(err)
	in, err := listener.Accept()
	r.ok(err)
	defer in.Close()
	began, sent := time.Now(), make(chan error, 1)
	go func() { sent <- errors.Join(generateTo(out, r.mib), out.Close()) }()
	_, err = io.Copy(io.Discard, in)
	r.ok(errors.Join(err, <-sent))
	return time.Since(began)
}

// peakMemory returns the most MiB that the runtime held of the system's while work ran.
func peakMemory(work func()) (mib float64) {
	runtime.GC()
	done := make(chan struct{})
	var sampler sync.WaitGroup
	sampler.Go(func() {
		samples := []metrics.Sample{{Name: "/memory/classes/total:bytes"}, {Name: "/memory/classes/heap/released:bytes"}}
		for {
			metrics.Read(samples)
			mib = max(mib, float64(samples[0].Value.Uint64()-samples[1].Value.Uint64())/(1<<20))
			select {
			case <-done:
				return
			case <-time.After(5 * time.Millisecond):
			}
		}
	})
	defer sampler.Wait()
	defer close(done)
	work()
	return mib
}

// latencies are those of 100 transactions a second, each of which is sent whatever the others do.
type latencies struct {
	mu   sync.Mutex
	sent []time.Time
	took []time.Duration
}

func (l *latencies) start(ctx context.Context, n *node.Node) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	var all sync.WaitGroup
	all.Go(func() {
		for i, tick := 0, time.Tick(10*time.Millisecond); ctx.Err() == nil; i++ {
			sent := <-tick
			all.Go(func() {
				if _, err := n.SubmitAndWait(ctx, fmt.Append(nil, i)); err == nil {
					l.mu.Lock()
					defer l.mu.Unlock()
					l.sent, l.took = append(l.sent, sent), append(l.took, time.Since(sent))
				}
			})
		}
	})
	return func() { cancel(); all.Wait() }
}

func (l *latencies) count() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.took)
}

func (l *latencies) between(from, to time.Time) (took []time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for i, sent := range l.sent {
		if sent.After(from) && sent.Before(to) {
			took = append(took, l.took[i])
		}
	}
	return took
}

func p99(took []time.Duration) (ms float64) {
	if slices.Sort(took); len(took) == 0 {
		return 0
	}
	return took[len(took)*99/100].Seconds() * 1000
}
