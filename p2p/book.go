package p2p

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/coincide-bft/coincide/internal/atomicfile"
	"github.com/coincide-bft/coincide/internal/sleep"
)

const (
	bookVersion  = 1
	maxBookPeers = 1024
	maxBookBytes = 32 << 20
	// saveDelay gathers a burst of changes into one write.
	saveDelay = time.Second
	// seenPrecision keeps a link that comes and goes from rewriting the file.
	seenPrecision = time.Hour
)

// bookFile is the address book as it is stored.
type bookFile struct {
	Version int         `json:"version"`
	ChainID string      `json:"chain_id"`
	Peers   []bookEntry `json:"peers"`
}

type bookEntry struct {
	ID        peer.ID               `json:"id"`
	Addresses []multiaddr.Multiaddr `json:"addresses"`
	Seen      time.Time             `json:"seen"`
}

// book remembers where members were last seen. It is a cache: losing it costs only time.
type book struct {
	path, chainID string
	log           *slog.Logger
	changed       chan struct{}

	mu      sync.Mutex
	entries []bookEntry // the most recent first
	dirty   bool
	failing bool // the last save failed, and said so
}

func openBook(path, chainID string, log *slog.Logger) *book {
	b := &book{path: path, chainID: chainID, log: log, changed: make(chan struct{}, 1)}
	if path == "" {
		return b
	}
	data, err := readBook(path)
	if err == nil {
		b.entries, err = parseBook(data, chainID)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		log.Warn("ignoring the address book; it will be written anew", "file", path, "error", err)
	}
	return b
}

func readBook(path string) ([]byte, error) {
	file, err := os.Open(path) //nolint:gosec // the operator chooses the path
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	return io.ReadAll(io.LimitReader(file, maxBookBytes+1))
}

func parseBook(data []byte, chainID string) ([]bookEntry, error) {
	if len(data) > maxBookBytes {
		return nil, fmt.Errorf("it is larger than %d bytes", maxBookBytes)
	}
	data, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), data)
	if err != nil {
		return nil, err
	}
	var file bookFile
	if err := json.Unmarshal(data, &file); err != nil {
		return nil, err
	}
	switch {
	case file.Version != bookVersion:
		return nil, fmt.Errorf("it has version %d, and this program reads version %d", file.Version, bookVersion)
	case file.ChainID != chainID:
		return nil, fmt.Errorf("it belongs to chain %.*q", maxChainIDLength, file.ChainID)
	case len(file.Peers) > maxBookPeers:
		return nil, fmt.Errorf("it has %d peers, past the limit of %d", len(file.Peers), maxBookPeers)
	}
	for i, entry := range file.Peers {
		empty := slices.ContainsFunc(entry.Addresses, func(a multiaddr.Multiaddr) bool { return len(a) == 0 })
		if entry.ID == "" || empty || len(entry.Addresses) == 0 || len(entry.Addresses) > maxAddresses {
			return nil, fmt.Errorf("peer %d needs an id and 1 to %d addresses", i+1, maxAddresses)
		}
	}
	slices.SortStableFunc(file.Peers, func(a, b bookEntry) int { return b.Seen.Compare(a.Seen) })
	return file.Peers, nil
}

func (b *book) index(p peer.ID) int {
	return slices.IndexFunc(b.entries, func(e bookEntry) bool { return e.ID == p })
}

func (b *book) addresses(p peer.ID) []multiaddr.Multiaddr {
	b.mu.Lock()
	defer b.mu.Unlock()
	if i := b.index(p); i >= 0 {
		return b.entries[i].Addresses
	}
	return nil
}

// recent returns up to limit peers, the most recently seen first.
func (b *book) recent(limit int) []peer.ID {
	b.mu.Lock()
	defer b.mu.Unlock()
	peers := make([]peer.ID, min(limit, len(b.entries)))
	for i := range peers {
		peers[i] = b.entries[i].ID
	}
	return peers
}

func (b *book) remember(p peer.ID, addrs []multiaddr.Multiaddr, now time.Time) {
	if len(addrs) == 0 {
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if i := b.index(p); i >= 0 {
		if old := b.entries[i]; sameAddresses(old.Addresses, addrs) && now.Sub(old.Seen) < seenPrecision {
			return
		}
		b.entries = slices.Delete(b.entries, i, i+1)
	}
	b.entries = slices.Insert(b.entries, 0, bookEntry{p, addrs, now.UTC().Truncate(time.Second)})
	b.entries = b.entries[:min(len(b.entries), maxBookPeers)]
	b.touch()
}

func (b *book) forget(gone func(peer.ID) bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	before := len(b.entries)
	b.entries = slices.DeleteFunc(b.entries, func(e bookEntry) bool { return gone(e.ID) })
	if len(b.entries) < before {
		b.touch()
	}
}

func (b *book) touch() {
	b.dirty = true
	select {
	case b.changed <- struct{}{}:
	default:
	}
}

// keepSaved writes the file soon after each change, until ctx ends.
func (b *book) keepSaved(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-b.changed:
		}
		if !sleep.For(ctx, saveDelay) {
			return
		}
		b.save()
	}
}

// save writes the file if it is out of date. Calls must not overlap.
func (b *book) save() {
	b.mu.Lock()
	file, dirty := bookFile{bookVersion, b.chainID, slices.Clone(b.entries)}, b.dirty
	b.dirty = false
	b.mu.Unlock()
	if !dirty || b.path == "" {
		return
	}
	data, err := json.MarshalIndent(file, "", "  ")
	if err == nil {
		err = atomicfile.Replace(b.path, append(data, '\n'), 0o600)
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if err != nil && !b.failing {
		b.log.Warn("cannot save the address book; after a restart only configured peers will be known",
			"file", b.path, "error", err)
	}
	b.failing = err != nil
	b.dirty = b.dirty || b.failing
}
