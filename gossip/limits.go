package gossip

import "time"

// MaxWanted is the most bodies, and the most batches, that one [Want] may name.
const MaxWanted = 4096

// Sizes. docs/limits.md says what happens past each.
const (
	maxBallotBody    = 48 << 10 // a larger body is fetched
	maxBallotExtra   = 64       // bytes beside the vote and the body
	maxGossipBytes   = 64 << 10 // one gossipsub RPC
	gossipQueue      = 2048     // RPCs waiting for one peer, and for validation
	maxControlBytes  = 1 << 20  // one control frame, apart from a body
	maxVotesInFrame  = 1024
	maxBodiesInFrame = 16
	maxHavesInFrame  = 256
	maxHoldings      = 16384               // values in one summary
	maxRepairVotes   = 8 * maxVotesInFrame // in one answer to a summary
	maxRepairBatches = 4 << 20             // bytes, likewise
	maxOutlineExtra  = 16 << 20            // a certificate and a member set
	maxAskedBatches  = 8192                // announced batches that are remembered as asked for
	syncSpan         = 256                 // blocks in one request
	syncPeers        = 3                   // asked at once
	maxSyncServed    = 8                   // requests served at once, apart from members'
)

// Times. None is needed for safety, and none decides a step.
const (
	maxRepairWait = 2 * time.Second
	idleTips      = 5 * time.Second
	writeTimeout  = 30 * time.Second
	reopenWait    = 100 * time.Millisecond
	closeGrace    = 2 * time.Second // before Close drops the connections that hold it up
	openTimeout   = 10 * time.Second
	syncPatience  = 5 * time.Second        // for a sync peer to answer
	syncGrace     = 250 * time.Millisecond // or only this, if it has failed more often than another
	syncPerByte   = 5 * time.Microsecond   // and it must keep up 200 kB a second
	maxSyncPause  = time.Minute            // before a peer that failed is asked again
	banTime       = 30 * time.Second
)
