package rpc

import (
	"fmt"

	jsonrpc "github.com/cometbft/cometbft/rpc/jsonrpc/server"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
)

const (
	noConsensusState = "Coincide has none of CometBFT's rounds and votes; the node's own /v1/status shows the height under way"
	noPeers          = "Coincide's peers speak libp2p; the node's own /v1/status lists them, and its config names them"
)

// refused has the routes that could only be answered with something made up, and why.
var refused = map[string]string{
	"commit": "Coincide's members do not sign CometBFT's headers, so CometBFT's light clients and IBC cannot follow this chain; " +
		"use header, or the certificates at the node's own /v1/blocks/HEIGHT",
	"broadcast_evidence":   "CometBFT's evidence is of votes and light clients that this chain does not have, and nobody is slashed; see the node's own /v1/evidence",
	"consensus_state":      noConsensusState,
	"dump_consensus_state": noConsensusState,
	"net_info":             noPeers,
	"dial_seeds":           noPeers,
	"dial_peers":           noPeers,
	"unconfirmed_txs":      "there is no shared mempool to list; num_unconfirmed_txs counts this node's own transactions",
	"unsafe_flush_mempool": "a transaction that was accepted is on its way to the other members, and cannot be taken back",
	"block_search":         "the events of blocks are not indexed; read block_results, or subscribe to NewBlockEvents",
}

func (s *server) routes() map[string]*jsonrpc.RPCFunc {
	route := jsonrpc.NewRPCFunc
	routes := map[string]*jsonrpc.RPCFunc{
		"health":              route(s.health, ""),
		"status":              route(s.status, ""),
		"genesis":             route(s.genesis, ""),
		"genesis_chunked":     route(s.genesisChunked, "chunk"),
		"abci_info":           route(s.abciInfo, ""),
		"abci_query":          route(s.abciQuery, "path,data,height,prove"),
		"check_tx":            route(s.checkTx, "tx"),
		"broadcast_tx_async":  route(s.broadcastAsync, "tx"),
		"broadcast_tx_sync":   route(s.broadcastSync, "tx"),
		"broadcast_tx_commit": route(s.broadcastCommit, "tx"),
		"num_unconfirmed_txs": route(s.numUnconfirmed, ""),
		"tx":                  route(s.tx, "hash,prove"),
		"tx_search":           route(s.txSearch, "query,prove,page,per_page,order_by"),
		"block":               route(s.block, "height"),
		"block_by_hash":       route(s.blockByHash, "hash"),
		"block_results":       route(s.blockResults, "height"),
		"header":              route(s.header, "height"),
		"header_by_hash":      route(s.headerByHash, "hash"),
		"blockchain":          route(s.blockchain, "minHeight,maxHeight"),
		"validators":          route(s.validators, "height,page,per_page"),
		"consensus_params":    route(s.consensusParams, "height"),
		"subscribe":           route(s.subscribe, "query"),
		"unsubscribe":         route(s.unsubscribe, "query"),
		"unsubscribe_all":     route(s.unsubscribeAll, ""),
	}
	for name, reason := range refused {
		routes[name] = route(func(*rpctypes.Context) (*struct{}, error) {
			return nil, fmt.Errorf("%s is not served: %s", name, reason)
		}, "")
	}
	return routes
}
