package snapshot

import (
	"maps"
	"math"
	"slices"
	"time"
)

const (
	// latest is how many of the newest snapshots are kept. With two, members that finish
	// one at different times still have one in common.
	latest = 2
	// maxHeld is how many older ones are kept, at most, for peers that are fetching them.
	maxHeld = 3

	// A hold lapses after holdIdle, and the time to restore the snapshot at restoreRate.
	holdIdle    = time.Minute
	restoreRate = 8 << 20 // bytes a second
	// However it is renewed, it ends holdLimit after the snapshot was outdated, and the time
	// to fetch that at slowestRate.
	holdLimit   = 10 * time.Minute
	slowestRate = 256 << 10
	// Nothing is held unless there is room for two more snapshots, and this.
	spareBytes = 1 << 30
)

type hold struct {
	height uint64
	at     time.Time
}

// Hold keeps a snapshot, and the blocks from its own on, for a while. Call it whenever a
// peer is given a chunk. A peer holds one snapshot at a time. It does not use the disk.
func (f *Folder) Hold(peer string, height uint64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.find(height) != nil {
		f.holds[peer] = hold{height, f.now()}
	}
}

// Renew prolongs a peer's hold, if it has one. Call it whenever the peer is given blocks.
func (f *Folder) Renew(peer string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if h, holds := f.holds[peer]; holds {
		f.holds[peer] = hold{h.height, f.now()}
	}
}

// Tidy removes the snapshots that are neither among the latest nor held. It returns the lowest
// height whose block the others need, or the largest number if there are none.
func (f *Folder) Tidy() (floor uint64) {
	free := uint64(math.MaxUint64)
	if len(f.List()) > latest {
		if usage, err := f.dir.FS.GetDiskUsage(f.dir.Path); err == nil { // not every file system tells
			free = usage.AvailBytes
		}
	}
	unwanted := f.unwanted(free)
	f.drop(func(k *kept) bool { return k.pins == 0 && slices.Contains(unwanted, k) })

	f.mu.Lock()
	defer f.mu.Unlock()
	switch {
	case len(f.own) > 0:
		return f.own[0].Block.Height
	case f.making != 0:
		return f.making
	}
	return math.MaxUint64
}

func (f *Folder) unwanted(free uint64) []*kept {
	f.mu.Lock()
	defer f.mu.Unlock()
	now, used := f.now(), map[uint64]time.Time{}
	maps.DeleteFunc(f.holds, func(_ string, h hold) bool {
		k := f.find(h.height)
		return k == nil || now.Sub(h.at) > holdIdle+k.timeAt(restoreRate)
	})
	for _, h := range f.holds {
		if h.at.After(used[h.height]) {
			used[h.height] = h.at
		}
	}
	var held, unwanted []*kept
	for _, k := range f.own[:max(len(f.own)-latest, 0)] {
		if k.outdated.IsZero() {
			k.outdated = now
		}
		if used[k.Block.Height].IsZero() || now.Sub(k.outdated) > holdLimit+k.timeAt(slowestRate) || free < 2*k.Size()+spareBytes {
			unwanted = append(unwanted, k)
		} else {
			held = append(held, k)
		}
	}
	// The older ones stay, so that peers who come later cannot end a fetch that is under way.
	return append(unwanted, held[min(len(held), maxHeld):]...)
}

func (m *Manifest) timeAt(rate uint64) time.Duration {
	return time.Duration(m.Size()/rate) * time.Second
}
