package audit

import (
	"bytes"
	"fmt"

	"github.com/coincide-bft/coincide/chain"
)

// foreignVote is in the warning of a node that meets a vote which it forgot it had cast.
const foreignVote = "a vote under this node's key"

// Votes fails on any sign of a second vote. No member here is Byzantine.
func Votes(name string, evidence []chain.Evidence, logged []byte) error {
	if len(evidence) > 0 {
		e := evidence[0]
		return fmt.Errorf("a second vote: %s has proof that member %d of epoch %d signed two values in %v", name, e.Signer, e.Epoch, e.Slot)
	}
	for line := range bytes.Lines(logged) {
		if bytes.Contains(line, []byte(foreignVote)) {
			return fmt.Errorf("%s forgot a vote: %s", name, bytes.TrimSpace(line))
		}
	}
	return nil
}
