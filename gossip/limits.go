package gossip

import "time"

// Sizes, beside those of package wire. docs/limits.md says what happens past each.
const (
	maxBallotExtra   = 64       // bytes beside the vote and the body
	maxGossipBytes   = 64 << 10 // one gossipsub RPC
	gossipQueue      = 2048     // RPCs waiting for one peer, and for validation
	maxControlBytes  = 1 << 20  // one control frame, apart from a body
	maxBodiesInFrame = 16
	maxHoldings      = 16384    // values in one summary
	maxOutlineExtra  = 16 << 20 // a certificate and a member set
	maxSyncServed    = 8        // requests served at once, apart from members'
	maxRequestBytes  = 64       // on a snapshot stream
	maxOfferBytes    = 4 << 10
	maxHeaderBytes   = 4 << 10
)

// Times. Each only gives up on a stream or a peer that does not work.
const (
	checkTopicsEvery = 5 * time.Second
	writeTimeout     = 30 * time.Second // for writePiece bytes
	reopenWait       = 100 * time.Millisecond
	closeGrace       = 2 * time.Second // before Close drops the connections that hold it up
	openTimeout      = 10 * time.Second
	syncSilence      = 5 * time.Second // on a sync or a snapshot stream
	banTime          = 30 * time.Second
)
