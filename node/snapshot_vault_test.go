package node_test

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"sync"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/durable"
	"github.com/coincide-bft/coincide/node"
)

// A vault is a [node.Snapshotter] whose state is the list of the ids that it has applied. With
// files it restores itself in place, so that a restore that is cut short leaves it unusable.
type vault struct {
	files  vfs.FS // nil if it keeps nothing
	note   string // goes into its snapshots, and is no part of the state
	frozen func(height uint64) error

	mu       sync.Mutex
	height   uint64
	ids      []byte
	restores int
}

const vaultFile, vaultHeader = "/vault", 8 + sha256.Size

func (v *vault) Applied(context.Context) (uint64, chain.Hash, error) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.files != nil && v.height == 0 {
		if err := v.load(); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return 0, chain.Hash{}, err
		}
	}
	return v.height, sha256.Sum256(v.ids), nil
}

func (v *vault) load() error {
	file, err := v.files.Open(vaultFile)
	if err != nil {
		return err
	}
	defer file.Close()
	data, err := io.ReadAll(file)
	if err != nil || len(data) < vaultHeader || sha256.Sum256(data[vaultHeader:]) != chain.Hash(data[8:]) {
		return errors.Join(err, errors.New("the vault is half restored"))
	}
	v.height, v.ids = binary.BigEndian.Uint64(data), data[vaultHeader:]
	return nil
}

func (v *vault) Apply(_ context.Context, b *chain.Block) (chain.Hash, error) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.height++; b.Height != v.height {
		return chain.Hash{}, fmt.Errorf("block %d came in place of %d", b.Height, v.height)
	}
	for _, tx := range b.Txs() {
		id := tx.ID()
		v.ids = append(v.ids, id[:]...)
	}
	return sha256.Sum256(v.ids), nil
}

func (v *vault) Snapshot(context.Context) (func(io.Writer) error, error) {
	v.mu.Lock()
	defer v.mu.Unlock()
	data, height := slices.Concat([]byte(v.note+"\n"), v.ids), v.height
	return func(w io.Writer) error {
		if v.frozen != nil {
			if err := v.frozen(height); err != nil {
				return err
			}
		}
		_, err := w.Write(data)
		return err
	}, nil
}

func (v *vault) Restore(_ context.Context, height uint64, digest chain.Hash, from io.Reader) error {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.height, v.ids, v.restores = 0, nil, v.restores+1
	data, err := io.ReadAll(from)
	note, ids, _ := bytes.Cut(data, []byte("\n"))
	if err != nil || string(note) == "false" || sha256.Sum256(ids) != digest {
		return errors.Join(err, errors.New("that is another state"))
	}
	v.height, v.ids = height, ids
	if v.files == nil {
		return nil
	}
	for _, content := range [][]byte{nil, slices.Concat(binary.BigEndian.AppendUint64(nil, height), digest[:], ids)} {
		if err := errors.Join(durable.WriteFile(v.files, vaultFile, bytes.NewReader(content)), durable.SyncDir(v.files, "/")); err != nil {
			return err
		}
	}
	return nil
}

func (v *vault) state() (height uint64, txs, restores int) {
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.height, len(v.ids) / sha256.Size, v.restores
}

type verifyingVault struct{ *vault }

func (verifyingVault) MaxSnapshotBytes() int64 { return 1 << 20 }

// vaults has each node's latest. A node gets a new one at each start.
type vaults struct{ byNode sync.Map }

func (vs *vaults) give(i int, cfg *node.Config, v *vault) {
	vs.byNode.Store(i, v)
	cfg.App = v
}

func (vs *vaults) of(i int) *vault {
	v, _ := vs.byNode.Load(i)
	return v.(*vault)
}

// snapshotAtTip has node 0 commit until its tip is a multiple of interval, and the nodes have
// that snapshot. On a slow machine a node may pass one over.
func (w *world) snapshotAtTip(interval uint64, nodes ...int) uint64 {
	w.t.Helper()
	for {
		height, began := w.commit(0, 1).Height, time.Now()
		if height%interval != 0 {
			continue
		}
		var lacking bool
		w.until(fmt.Sprint("the nodes have a snapshot at ", height), func() bool {
			lacking = slices.ContainsFunc(nodes, func(i int) bool { return w.Node(i).Snapshots().Manifest(height) == nil })
			return !lacking || time.Since(began) > 5*time.Second
		})
		if !lacking {
			return height
		}
	}
}
