package node

import "github.com/coincide-bft/coincide/client"

// These types are the same in Go and over HTTP. Package client defines them, so that a
// program that only talks to a node need not build one.
type (
	// Status is a node's view of itself and its network.
	Status = client.Status
	// State is what a node is doing.
	State = client.State
	// Role is what a node is to its chain.
	Role = client.Role
	// Link is a connected peer.
	Link = client.Link
	// Flight is a height that is under way.
	Flight = client.Flight
	// Step is one committee's votes so far.
	Step = client.Step
	// Stats are a node's totals since it was opened.
	Stats = client.Stats
	// Membership is the member set, and the changes to it that are under way.
	Membership = client.Membership
	// Change is how a change of members or rules stands.
	Change = client.Change
	// RuleChange is what a [Change] does to one rule.
	RuleChange = client.RuleChange
	// Reach says whether the set that a change leads to could make blocks.
	Reach = client.Reach
	// Query is a question to the application, with how new a state it must see.
	Query = client.Query
	// Answer is the application's answer to a [Query].
	Answer = client.Answer
)

// The states, which [client.State] describes.
const (
	Idle     = client.Idle
	Deciding = client.Deciding
	Syncing  = client.Syncing
	Isolated = client.Isolated
	Stalled  = client.Stalled
	Halted   = client.Halted
	Failed   = client.Failed
)

// The roles, which [client.Role] describes.
const (
	Observer = client.Observer
	Joining  = client.Joining
	Member   = client.Member
	Leaving  = client.Leaving
	Removed  = client.Removed
)
