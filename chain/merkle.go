package chain

import (
	"crypto/sha256"
	"math/bits"
)

// Path proves that a leaf is in an RFC 6962 Merkle tree.
type Path struct {
	Index    int    `json:"index"`    // of the leaf
	Leaves   int    `json:"leaves"`   // in the tree
	Siblings []Hash `json:"siblings"` // from the leaf upwards
}

func merkleLeaf(leaf Hash) Hash {
	var b [33]byte
	copy(b[1:], leaf[:])
	return sha256.Sum256(b[:])
}

func merkleNode(left, right Hash) Hash {
	b := [65]byte{1}
	copy(b[1:], left[:])
	copy(b[33:], right[:])
	return sha256.Sum256(b[:])
}

// merkleSplit returns the largest power of two below n.
func merkleSplit(n int) int { return 1 << (bits.Len(uint(n-1)) - 1) }

func merkleRoot(leaves []Hash) Hash {
	switch len(leaves) {
	case 0:
		return sha256.Sum256(nil)
	case 1:
		return merkleLeaf(leaves[0])
	}
	k := merkleSplit(len(leaves))
	return merkleNode(merkleRoot(leaves[:k]), merkleRoot(leaves[k:]))
}

func merklePath(leaves []Hash, index int) Path {
	return Path{Index: index, Leaves: len(leaves), Siblings: merkleSiblings(leaves, index)}
}

func merkleSiblings(leaves []Hash, index int) []Hash {
	if len(leaves) == 1 {
		return []Hash{}
	}
	k := merkleSplit(len(leaves))
	if index < k {
		return append(merkleSiblings(leaves[:k], index), merkleRoot(leaves[k:]))
	}
	return append(merkleSiblings(leaves[k:], index-k), merkleRoot(leaves[:k]))
}

// root returns the root that the path leads to from leaf, or false if the path
// does not fit its own index and size.
func (p Path) root(leaf Hash) (Hash, bool) {
	if p.Index < 0 || p.Index >= p.Leaves {
		return Hash{}, false
	}
	last := len(p.Siblings) - 1
	if p.Leaves == 1 || last < 0 {
		return merkleLeaf(leaf), p.Leaves == 1 && last < 0
	}
	k := merkleSplit(p.Leaves)
	if p.Index < k {
		left, ok := Path{p.Index, k, p.Siblings[:last]}.root(leaf)
		return merkleNode(left, p.Siblings[last]), ok
	}
	right, ok := Path{p.Index - k, p.Leaves - k, p.Siblings[:last]}.root(leaf)
	return merkleNode(p.Siblings[last], right), ok
}
