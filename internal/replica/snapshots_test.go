package replica

import (
	"slices"
	"testing"
	"time"
)

const perBlock = 3 * time.Millisecond

// heightsTaken runs a chain at one pace, on a member that started late and writes at its own.
func heightsTaken(bytes uint64, writing time.Duration, start uint64) (taken []uint64) {
	at := func(height uint64) time.Time { return time.Unix(1, 0).Add(time.Duration(height) * perBlock) }
	s := schedule{Snapshots: Snapshots{Blocks: 6, Bytes: bytes}, took: writing}
	s.pass(len(s.passed)-1, at(start))
	for height := start + 1; height <= 6<<16; height++ {
		if s.due(height, at(height)) {
			taken = append(taken, height)
		}
	}
	return taken
}

func TestSnapshotHeightsAreSharedAndTheirCostIsBounded(t *testing.T) {
	if small := heightsTaken(freeBytes, time.Millisecond, 0); len(small) != 1<<16 {
		t.Errorf("a small snapshot is made at %d multiples of %d", len(small), 1<<16)
	}
	fast := heightsTaken(100<<20, 100*time.Millisecond, 0)
	late := heightsTaken(100<<20, 5*time.Second, 12345)
	slow := heightsTaken(100<<20, time.Minute, 0)
	if len(late) < len(fast)-2 || !slices.Equal(late, fast[len(fast)-len(late):]) {
		t.Errorf("members that keep up take %v and %v", fast, late)
	}
	if gap := time.Duration(fast[1]-fast[0]) * perBlock; gap < 24*time.Second || gap > 50*time.Second {
		t.Errorf("100 MiB are written every %v", gap)
	}
	if len(slow) < 2 || time.Duration(slow[1]-slow[0])*perBlock < snapshotShare*time.Minute {
		t.Errorf("a slow member takes %v", slow)
	}
	for _, height := range slow {
		if !slices.Contains(fast, height) {
			t.Errorf("only the slow member takes %d", height)
		}
	}
}
