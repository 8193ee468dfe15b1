package chain

// MaxOverlap is the most heights that a chain may have in flight. A change that the next
// block approves takes effect three heights after that block at the earliest, so the
// members of these heights are known.
const MaxOverlap = 3

// Rules are what the members of an epoch must agree on, apart from who they are.
type Rules struct {
	Limits Limits `json:"limits"`
	// Overlap is how many heights past its last block a node may vote in.
	Overlap int `json:"overlap"`
}

// Rules returns those of the verifier's epoch.
func (vf *Verifier) Rules() Rules {
	return Rules{Limits: vf.genesis.Limits, Overlap: max(vf.genesis.Overlap, 1)}
}
