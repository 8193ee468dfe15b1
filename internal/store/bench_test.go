//go:build unix

package store

import (
	"encoding/binary"
	"fmt"
	"runtime"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/record"
)

func cpuTime(b *testing.B) time.Duration {
	var usage syscall.Rusage
	check(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

func benchTx(n int) chain.Tx {
	return chain.NewTx(binary.BigEndian.AppendUint64(make([]byte, 248, 256), uint64(n)))
}

func openOnDisk(b *testing.B, m *maker, dir string, index bool) *Store {
	s, err := Open(dir, Options{Genesis: m.genesis, Index: index})
	check(b, err)
	return s
}

// fullBlocks makes blocks of four batches of 1,000 transactions of 256 bytes.
func fullBlocks(m *maker, count int) (blocks []*chain.Block) {
	txs, next := make([]chain.Tx, 1000), 0
	for height := range count {
		batches := make([]*chain.Batch, 4)
		for i := range batches {
			for j := range txs {
				txs[j], next = benchTx(next), next+1
			}
			batches[i] = m.batchOf(txs...)
		}
		blocks = append(blocks, m.block(uint64(height+1), batches...))
	}
	return blocks
}

// runHeight commits as a node does, and returns how long each commit of votes took.
func runHeight(b *testing.B, s *Store, block *chain.Block, votes []*chain.Verified, took []time.Duration) []time.Duration {
	check(b, s.Commit(record.Write{Batches: block.Batches, Height: block.Height, Votes: votes, Bodies: []chain.Body{block.Body()}}))
	for range 3 {
		start := time.Now()
		check(b, s.Commit(record.Write{Height: block.Height, Votes: votes}))
		took = append(took, time.Since(start))
	}
	check(b, s.Commit(record.Write{Block: block, State: make([]byte, 256), Digest: &chain.Checkpoint{Height: block.Height - 1}}))
	return took
}

func reportVotes(b *testing.B, took []time.Duration) {
	slices.Sort(took)
	b.ReportMetric(float64(took[len(took)/2].Microseconds()), "votes-p50-µs")
	b.ReportMetric(float64(took[len(took)*99/100].Microseconds()), "votes-p99-µs")
}

func heapMiB() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc) / (1 << 20)
}

// An operation is a height of 4,000 transactions. The CPU time is the whole
// process's, with the kernel's share and the background work.
func BenchmarkFullLoad(b *testing.B) {
	for _, index := range []bool{false, true} {
		b.Run(fmt.Sprint("index=", index), func(b *testing.B) {
			m := newMaker(b, 0)
			blocks, votes, dir := fullBlocks(m, b.N), m.votes(1, 1, 2, 3, 4), b.TempDir()
			heap := heapMiB()
			s := openOnDisk(b, m, dir, index)
			var took []time.Duration
			b.ResetTimer()
			start := cpuTime(b)
			for _, block := range blocks {
				took = runHeight(b, s, block, votes, took)
			}
			eventually(b, "the index is built", func() bool { return !index || s.index.upTo.Load()+maxRun > s.durable.Load().Txs })
			b.StopTimer()
			b.ReportMetric(float64(cpuTime(b)-start)/float64(4000*b.N), "cpu-ns/tx")
			b.ReportMetric(heapMiB()-heap, "heap-MiB")
			reportVotes(b, took)
			if index {
				start := cpuTime(b)
				for n := range 1000 {
					_, err := s.Locate(benchTx(n).ID())
					check(b, err)
				}
				b.ReportMetric(float64((cpuTime(b)-start).Microseconds())/1000, "locate-cpu-µs")
			}
			check(b, s.Close())
			reportOpen(b, m, dir)
			runtime.KeepAlive(blocks)
		})
	}
}

func reportOpen(b *testing.B, m *maker, dir string) {
	start := cpuTime(b)
	s := openOnDisk(b, m, dir, false)
	recovered(b, s)
	b.ReportMetric(float64((cpuTime(b)-start).Microseconds())/1000, "open-cpu-ms")
	check(b, s.Close())
}

// An operation is a block of 400,000 transactions, as many as the default limits allow, all
// new or all repeats from all over a full window.
func BenchmarkLargestBlock(b *testing.B) {
	const window, each = 1 << 20, 400_000
	m := newMaker(b, window)
	s := openOnDisk(b, m, b.TempDir(), false)
	defer s.Close()
	commit := func(b *testing.B, number func(i int) int) (repeats int, cpu time.Duration) {
		txs := make([]chain.Tx, each)
		for i := range txs {
			txs[i] = chain.NewTx(binary.BigEndian.AppendUint32(nil, uint32(number(i))))
		}
		block, start := m.block(s.Height()+1, m.batchOf(txs...)), cpuTime(b)
		check(b, s.Commit(record.Write{Block: block}))
		return len(block.Repeats), cpuTime(b) - start
	}
	fresh := func(i int) int { return int(s.head.Txs) + i }
	for s.head.Txs < window {
		commit(b, fresh)
	}
	for name, number := range map[string]func(int) int{
		"new":     fresh,
		"repeats": func(i int) int { return int(s.head.Txs) - 1 - i*7919%window },
	} {
		b.Run(name, func(b *testing.B) {
			var total time.Duration
			for b.Loop() {
				repeats, cpu := commit(b, number)
				total += cpu
				b.ReportMetric(float64(repeats), "repeats")
			}
			b.ReportMetric(float64(total.Milliseconds())/float64(b.N), "commit-cpu-ms")
		})
	}
}

// An operation is a height of one transaction, in five commits.
func BenchmarkSmallHeights(b *testing.B) {
	m, dir := newMaker(b, 0), b.TempDir()
	s, votes := openOnDisk(b, m, dir, false), m.votes(1, 1, 2, 3, 4)
	var took []time.Duration
	start := cpuTime(b)
	for b.Loop() {
		took = runHeight(b, s, m.block(s.Height()+1, m.batchOf(benchTx(len(took)))), votes, took)
	}
	b.ReportMetric(float64((cpuTime(b)-start).Microseconds())/float64(b.N), "cpu-µs/op")
	reportVotes(b, took)
	check(b, s.Close())
	reportOpen(b, m, dir)
}

// The floor for a commit: one small append and its sync.
func BenchmarkBareSync(b *testing.B) {
	st := newFolder(nil, b.TempDir(), formatSizes).stream("", kindBlocksTail)
	defer st.close() //nolint:errcheck // all was synced
	var took []time.Duration
	for data := make([]byte, 700); b.Loop(); {
		start := time.Now()
		check(b, st.writeAt(data, uint64(len(took)*len(data))))
		check(b, st.sync())
		took = append(took, time.Since(start))
	}
	reportVotes(b, took)
}
