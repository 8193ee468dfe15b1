// Package wire has the messages that go between nodes, as plain values. The replica
// makes and takes them; package gossip, or the simulator, carries them.
package wire

import (
	"time"

	"github.com/coincide-bft/coincide/agreement"
	"github.com/coincide-bft/coincide/chain"
)

// The most that one message may hold. docs/limits.md says what happens past each.
const (
	MaxVotes  = 1024
	MaxWanted = 4096 // bodies, and also batches, in one [Want]
	MaxHaves  = 256
	MaxHeld   = 4096 // in one [Holdings]
	MaxSpan   = 256  // blocks in one request
)

// Peer names another node. Its form is the transport's business.
type Peer string

// Ballot is what is gossiped: a vote and, with a FIRST, perhaps its body.
type Ballot struct {
	Vote chain.Vote
	Body *chain.Body
}

// Route is the way by which a vote came.
type Route uint8

// The routes.
const (
	Gossiped Route = iota // on its phase's topic
	Direct                // in a [Message], as in a repair
)

// Message goes to one peer. Any fields may be set together.
type Message struct {
	Tip      *Tip
	Summary  *Summary
	Want     Want
	Votes    []chain.Vote
	Bodies   []chain.Body
	Haves    []Have
	Holdings *Holdings
	Recall   bool // asks for the tip, and for the sender's own votes
	Recalled bool // answers that, in Tip and Votes
}

// Tip says which blocks a node can serve.
type Tip struct{ Height, Oldest uint64 }

// Summary says what a node holds of the height that it is deciding.
type Summary struct {
	Height  uint64
	Votes   agreement.Summary
	Batches []uint64 // for each member, the number up to which its batches are held
	Reply   bool     // it answers a summary, and asks for none in return
}

// Want asks for bodies by their roots, and for batches by their ids.
type Want struct{ Bodies, Batches []chain.Hash }

// Empty reports whether nothing is asked for.
func (w Want) Empty() bool { return len(w.Bodies)+len(w.Batches) == 0 }

// Have announces a batch.
type Have struct {
	Origin   chain.PublicKey
	Sequence uint64
	ID       chain.Hash
}

// HaveOf returns a batch's announcement.
func HaveOf(b *chain.Batch) Have { return Have{b.Origin(), b.Sequence(), b.ID()} }

// Holdings says which uncommitted batches the sender has, beside those that it has told of.
// The first release neither sends nor reads it.
type Holdings struct {
	Epoch uint64 // of the set that the origins index
	Held  []Held
	Hello bool // all that it told before is void, and it asks for the receiver's holdings
	Busy  bool // its uplink is full, so its batches should not be listed on sight
	Probe bool // it asks for an Ack without an id, to time the round trip
	Ack   *Ack
}

// Held is a [Have] in fewer bytes.
type Held struct {
	Origin   int
	Sequence uint64
	ID       chain.Hash
}

// Ack names the last batch that came from the receiver.
type Ack struct {
	ID    chain.Hash
	At    time.Duration // since any moment that stays the same until the next Hello
	Delay time.Duration // from then until this was sent
}

// Served is what answering a message took, which its sender is charged for.
type Served struct{ Items, Bytes int }

// Plain returns checked votes as they travel.
func Plain(verified []*chain.Verified) []chain.Vote {
	votes := make([]chain.Vote, len(verified))
	for i, v := range verified {
		votes[i] = v.Vote()
	}
	return votes
}

// BodyBytes returns the size of a body's content.
func BodyBytes(b chain.Body) int { return len(b.Payload) + len(b.Batches)*len(chain.Hash{}) }

// BlockBytes returns the size of a block's content.
func BlockBytes(b *chain.Block) int {
	bytes := len(b.Payload)
	for _, batch := range b.Batches {
		bytes += batch.Size()
	}
	return bytes
}
