package node

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/atomicfile"
	"github.com/coincide-bft/coincide/internal/textfile"
)

// An epochNote is the content of Config.EpochFile.
type epochNote struct {
	ChainID chain.Hash        `json:"chain_id"`
	Epoch   uint64            `json:"epoch"`
	Members []chain.PublicKey `json:"members"` // their identity keys
}

// readEpoch returns the zero note if there is none for this chain.
func (n *Node) readEpoch() (note epochNote, err error) {
	if n.cfg.EpochFile == "" {
		return note, nil
	}
	data, err := os.ReadFile(n.cfg.EpochFile)
	if errors.Is(err, fs.ErrNotExist) {
		return note, nil
	}
	if err == nil {
		err = textfile.JSON(data, &note)
	}
	if err != nil {
		return note, fmt.Errorf("%s: %w; if the node's data is whole, remove this file", n.cfg.EpochFile, err)
	}
	if note.ChainID != n.cfg.Genesis.ID() {
		return epochNote{}, nil
	}
	return note, nil
}

// noteEpoch records a member set whose block is on disk.
func (n *Node) noteEpoch(set *chain.Set) {
	if n.cfg.EpochFile == "" || set.Epoch <= n.known.Epoch {
		return
	}
	note := epochNote{ChainID: n.gossip.ChainID, Epoch: set.Epoch}
	for _, m := range set.Members {
		note.Members = append(note.Members, m.IdentityKey)
	}
	data, err := json.MarshalIndent(note, "", "  ")
	if err == nil {
		err = atomicfile.Replace(n.cfg.EpochFile, append(data, '\n'), 0o644)
	}
	if err != nil {
		n.warn("epoch file", fmt.Sprintf("could not note epoch %d: %v; before starting this node on empty or restored data, "+
			"give it a recent block to trust", set.Epoch, err))
	}
}
