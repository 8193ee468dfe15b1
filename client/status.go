package client

import (
	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/sortition"
)

// State is what a node is doing.
type State string

// The states.
const (
	Idle     State = "idle"     // nothing waits to be committed
	Deciding State = "deciding" // a height is under way
	Syncing  State = "syncing"  // it is catching up, or asking whether it needs to
	Isolated State = "isolated" // it reaches too few members
	Stalled  State = "stalled"  // its disk, its application or the height has not moved for some seconds
	Halted   State = "halted"   // it has reached its halt height
	Failed   State = "failed"   // it has stopped, and needs its operator
)

// Status is a node's view of itself and its network.
type Status struct {
	State    State    `json:"state"`
	Reason   string   `json:"reason"` // for people
	Warnings []string `json:"warnings"`

	ChainID   chain.Hash          `json:"chain_id"`
	Protocol  chain.Protocol      `json:"protocol"`
	Name      string              `json:"name"` // empty unless it is a member
	PeerID    string              `json:"peer_id"`
	Role      Role                `json:"role"`
	Epoch     uint64              `json:"epoch"`
	Committee sortition.Committee `json:"committee"`
	Adaptive  bool                `json:"adaptive"` // whether seats are bound to values
	Overlap   int                 `json:"overlap"`  // how many heights the rules allow in flight
	// RuleChanges are approved, and take effect within a few blocks.
	RuleChanges []RuleChange `json:"rule_changes,omitempty"`

	Height     uint64     `json:"height"`
	Hash       chain.Hash `json:"hash"`
	Applied    uint64     `json:"applied"`     // the application's height
	Oldest     uint64     `json:"oldest"`      // the blocks before it are pruned
	SyncTarget uint64     `json:"sync_target"` // 0 unless it is catching up
	PendingTxs int        `json:"pending_txs"` // accepted here, and not yet committed
	// Download is nil unless the node is fetching or restoring a snapshot.
	Download *Download `json:"download,omitempty"`

	Peers       int      `json:"peers"`
	Addresses   []string `json:"addresses"`
	Links       []Link   `json:"links"`
	Unreachable []string `json:"unreachable"` // members that it should have a link to

	Steps []Step `json:"steps"` // of the height being decided
	// InFlight has each height that has votes and no block yet, the lowest first.
	InFlight []Flight `json:"in_flight"`
	Stats    Stats    `json:"stats"`
}

// Download is how much of a snapshot a node has fetched.
type Download struct {
	Height     uint64 `json:"height"`
	DoneBytes  uint64 `json:"done_bytes"`
	TotalBytes uint64 `json:"total_bytes"`
}

// Link is a connected peer.
type Link struct {
	Name   string `json:"name"` // its id, unless it is a member
	Member bool   `json:"member"`
	Relay  string `json:"relay"` // the member that carries the link; empty if it is direct
}

// Flight is a height that is under way.
type Flight struct {
	Height uint64 `json:"height"`
	Steps  []Step `json:"steps"`
}

// Step is one committee's votes so far.
type Step struct {
	Round   uint32     `json:"round"`
	Step    chain.Step `json:"step"`
	Needed  int        `json:"needed"`
	Voters  []string   `json:"voters"`
	Missing []string   `json:"missing"` // empty with sampling, where seats are secret
	Awaited bool       `json:"awaited"`
}

// Role is what a node is to its chain.
type Role string

// The roles.
const (
	// Observer follows blocks. A newcomer is one until the members approve it.
	Observer Role = "observer"
	// Joining has been approved, and votes once the change takes effect.
	Joining Role = "joining"
	// Member votes, and accepts transactions.
	Member Role = "member"
	// Leaving has been removed, but is still needed: to vote until the change takes
	// effect, and to hand over what it accepted.
	Leaving Role = "leaving"
	// Removed may be stopped.
	Removed Role = "removed"
)

// Stats are a node's totals since it was opened.
type Stats struct {
	Fast          uint64 `json:"fast"` // blocks, by their outcome
	Slow          uint64 `json:"slow"`
	Empty         uint64 `json:"empty"`
	Txs           uint64 `json:"txs"` // committed, without repeats
	VotesSent     uint64 `json:"votes_sent"`
	VotesReceived uint64 `json:"votes_received"`
	VotesChecked  uint64 `json:"votes_checked"` // of those received, the ones that were still needed
	BytesSent     uint64 `json:"bytes_sent"`
	BytesReceived uint64 `json:"bytes_received"`
	Repairs       uint64 `json:"repairs"`
	Penalties     uint64 `json:"penalties"`
	Equivocations uint64 `json:"equivocations"`
	LogLinesLost  uint64 `json:"log_lines_lost"`
}
