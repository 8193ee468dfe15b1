// Package snapshot has the format of a snapshot, and the folder in which a node keeps its own
// and those that it is fetching.
package snapshot

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/crypto/cryptobyte"

	"github.com/coincide-bft/coincide/chain"
)

const (
	// ChunkBytes is the size of every chunk but a part's last.
	ChunkBytes = 1 << 20
	// MaxChunks is the most that a snapshot has, in both parts.
	MaxChunks = 1 << 16
	// MaxManifestBytes is the size of the longest encoding.
	MaxManifestBytes = 2 + 3*8 + (2+MaxChunks)*sha256.Size

	version = 1
)

// Manifest describes the snapshot after one block. Chunks are numbered through Node and then App.
type Manifest struct {
	Block chain.Checkpoint
	// Digest is the application's after Block.
	Digest chain.Hash
	// Node is the chain's state, the last digests and the window for repeats. Every correct
	// node has the same bytes.
	Node Part
	// App is the application's state, and is empty without one.
	App Part
	// Varies says that App differs from node to node.
	Varies bool
}

// Part is a run of bytes, cut into chunks.
type Part struct {
	Size   uint64
	Chunks []chain.Hash // the SHA-256 of each
}

func (p Part) equal(other Part) bool {
	return p.Size == other.Size && slices.Equal(p.Chunks, other.Chunks)
}

func (p Part) chunkSize(i int) int { return int(min(p.Size-uint64(i)*ChunkBytes, ChunkBytes)) }

// Size returns the bytes in both parts.
func (m *Manifest) Size() uint64 { return m.Node.Size + m.App.Size }

// Chunks returns the number of chunks in both parts.
func (m *Manifest) Chunks() int { return len(m.Node.Chunks) + len(m.App.Chunks) }

// locate returns a chunk's part, the suffix of that part's file, and the chunk's number in it.
func (m *Manifest) locate(chunk int) (Part, suffix, int) {
	if chunk < len(m.Node.Chunks) {
		return m.Node, nodeFile, chunk
	}
	return m.App, appFile, chunk - len(m.Node.Chunks)
}

// Matches reports whether data is the chunk with that number.
func (m *Manifest) Matches(chunk int, data []byte) bool {
	if chunk < 0 || chunk >= m.Chunks() {
		return false
	}
	part, _, i := m.locate(chunk)
	return len(data) == part.chunkSize(i) && sha256.Sum256(data) == part.Chunks[i]
}

// Hash covers the whole manifest.
func (m *Manifest) Hash() chain.Hash {
	return sha256.Sum256(append([]byte("coincide snapshot\x00"), m.Encode()...))
}

// CommonHash covers what all correct members have alike, and so is what they vouch for. It
// leaves App out if that varies, and is otherwise Hash.
func (m *Manifest) CommonHash() chain.Hash {
	common := *m
	if m.Varies {
		common.App = Part{}
	}
	return common.Hash()
}

// Encode returns the manifest's binary form.
func (m *Manifest) Encode() []byte {
	var b cryptobyte.Builder
	var varies uint8
	if m.Varies {
		varies = 1
	}
	b.AddBytes([]byte{version, varies})
	b.AddUint64(m.Block.Height)
	b.AddBytes(m.Block.Hash[:])
	b.AddBytes(m.Digest[:])
	for _, part := range []Part{m.Node, m.App} {
		b.AddUint64(part.Size)
		for i := range part.Chunks {
			b.AddBytes(part.Chunks[i][:])
		}
	}
	return b.BytesOrPanic() // only a length prefix can fail
}

var errMalformed = errors.New("a snapshot's manifest is malformed")

// ParseManifest undoes [Manifest.Encode].
func ParseManifest(data []byte) (*Manifest, error) {
	m, s := &Manifest{}, cryptobyte.String(data)
	var found, varies uint8
	if s.ReadUint8(&found) && found != version {
		return nil, fmt.Errorf("a snapshot has format version %d, and this release reads version %d", found, version)
	}
	if !s.ReadUint8(&varies) || !s.ReadUint64(&m.Block.Height) || !s.CopyBytes(m.Block.Hash[:]) || !s.CopyBytes(m.Digest[:]) {
		return nil, errMalformed
	}
	for _, part := range []*Part{&m.Node, &m.App} {
		if !s.ReadUint64(&part.Size) {
			return nil, errMalformed
		}
		if part.Size > uint64(MaxChunks-m.Chunks())*ChunkBytes {
			return nil, errTooLarge
		}
		for range (part.Size + ChunkBytes - 1) / ChunkBytes {
			var hash chain.Hash
			if !s.CopyBytes(hash[:]) {
				return nil, errMalformed
			}
			part.Chunks = append(part.Chunks, hash)
		}
	}
	if m.Varies = varies == 1; varies > 1 || m.Block.Height == 0 || m.Node.Size == 0 || !s.Empty() {
		return nil, errMalformed
	}
	return m, nil
}

var errTooLarge = fmt.Errorf("a snapshot may have at most %d GiB", MaxChunks*ChunkBytes>>30)
