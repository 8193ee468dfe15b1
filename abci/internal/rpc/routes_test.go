package rpc

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"strings"
	"testing"

	"github.com/cometbft/cometbft/abci/example/kvstore"
	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/types"

	"github.com/coincide-bft/coincide/node"
)

func TestWhatIsCommittedIsFoundAtOnce(t *testing.T) {
	w := start(t, nil)
	for i := range 10 {
		key := fmt.Sprint("k", i)
		r := w.commit(key + "=v")
		tx := must(w.Tx(w.ctx, r.Hash, true))
		if tx.Height != r.Height || string(tx.Tx) != key+"=v" || len(tx.TxResult.Events) != 2 || len(r.TxResult.Events) != 2 {
			t.Fatalf("committed %+v, and found %+v", r, tx)
		}
		check(tx.Proof.Validate(must(w.Header(w.ctx, &r.Height)).Header.DataHash))
		if got := must(w.ABCIQuery(w.ctx, "", []byte(key))).Response; string(got.Value) != "v" {
			t.Fatalf("the state has %+v", got)
		}
	}
	wantError(t, errorOf(w.BroadcastTxSync(w.ctx, []byte("k1=v"))), "tx already exists in cache")
	wantError(t, errorOf(w.Tx(w.ctx, make([]byte, 32), false)), "not found")
	wantError(t, errorOf(w.Tx(w.ctx, []byte{1}, false)), "want 32 bytes")
	bad := []byte("no sign")
	if r := w.commit(string(bad)); r.Height != 0 || r.CheckTx.Code != kvstore.CodeTypeInvalidTxFormat ||
		must(w.BroadcastTxSync(w.ctx, bad)).Code != r.CheckTx.Code || must(w.CheckTx(w.ctx, bad)).Code != r.CheckTx.Code {
		t.Errorf("a bad transaction gave %+v", r)
	}
}

func TestBlocksFitTogether(t *testing.T) {
	w := start(t, nil)
	first, last := w.commit("a=1").Height, w.commit("b=2").Height
	before, b := must(w.Block(w.ctx, new(last-1))), must(w.Block(w.ctx, &last))
	set, status := must(w.Validators(w.ctx, &last, nil, nil)), must(w.Status(w.ctx))
	results := must(w.BlockResults(w.ctx, new(last-1)))
	own := must(w.node.Block(w.node.Height())).Hash()
	for what, pair := range map[string][2][]byte{
		"id":           {b.BlockID.Hash, own[:]},
		"last id":      {b.Block.LastBlockID.Hash, before.BlockID.Hash},
		"app hash":     {b.Block.AppHash, results.AppHash},
		"results":      {b.Block.LastResultsHash, types.NewResults(results.TxsResults).Hash()},
		"validators":   {b.Block.ValidatorsHash, types.NewValidatorSet(set.Validators).Hash()},
		"parameters":   {b.Block.ConsensusHash, must(w.ConsensusParams(w.ctx, &last)).ConsensusParams.Hash()},
		"proposer":     {b.Block.ProposerAddress, status.ValidatorInfo.Address},
		"transaction":  {b.Block.Txs[0], []byte("b=2")},
		"status":       {status.SyncInfo.LatestBlockHash, b.BlockID.Hash},
		"status's app": {status.SyncInfo.LatestAppHash, b.Block.AppHash},
		"by hash":      {must(w.BlockByHash(w.ctx, before.BlockID.Hash)).Block.Hash(), before.Block.Hash()},
		"header":       {must(w.HeaderByHash(w.ctx, b.BlockID.Hash)).Header.Hash(), b.Block.Hash()},
		"blockchain":   {must(w.BlockchainInfo(w.ctx, first, 0)).BlockMetas[0].BlockID.Hash, b.BlockID.Hash},
		"chain id":     {[]byte(status.NodeInfo.Network), []byte(must(w.Genesis(w.ctx)).Genesis.ChainID)},
	} {
		if len(pair[0]) == 0 || !bytes.Equal(pair[0], pair[1]) {
			t.Errorf("%s: %X and %X", what, pair[0], pair[1])
		}
	}
	if len(b.Block.LastCommit.Signatures) != 0 || status.SyncInfo.EarliestBlockHeight != 1 || status.ValidatorInfo.VotingPower != 1 ||
		must(w.ABCIInfo(w.ctx)).Response.LastBlockHeight != last || must(w.NumUnconfirmedTxs(w.ctx)).Total != 0 {
		t.Errorf("got the block %v and the status %+v", b.Block, status)
	}
	chunk := must(base64.StdEncoding.DecodeString(must(w.GenesisChunked(w.ctx, 0)).Data))
	if got := must(types.GenesisDocFromJSON(chunk)).ChainID; got != b.Block.ChainID {
		t.Errorf("the genesis in chunks is of %s", got)
	}
	wantError(t, errorOf(w.GenesisChunked(w.ctx, 1)), "want 0 to 0")
	wantError(t, errorOf(w.Block(w.ctx, new(last+100))), "must be less than or equal")
	wantError(t, errorOf(w.Validators(w.ctx, nil, new(2), nil)), "page should be within [1, 1]")
	wantError(t, errorOf(w.Commit(w.ctx, &last)), "light clients and IBC")
	for name, reason := range refused {
		w.want("/"+name, "", 500, reason)
	}
}

func TestABatchKeepsItsOrderAndIsSearchedInPages(t *testing.T) {
	w := start(t, nil)
	batch := w.NewBatch()
	for i := range maxBatch {
		must(batch.BroadcastTxAsync(w.ctx, fmt.Appendf(nil, "%d=shared", i)))
	}
	must(batch.Send(w.ctx))
	w.commit("last=one")
	r := must(w.TxSearch(w.ctx, "app.key = 'shared' AND tx.height > 0", true, new(2), new(7), "desc"))
	if r.TotalCount != maxBatch || len(r.Txs) != 7 || string(r.Txs[0].Tx) != "992=shared" {
		t.Errorf("found %d, and on the page %v", r.TotalCount, r.Txs)
	}
	for text, want := range map[string]int{"app.key >= 990": 10, "app.noindex_key EXISTS": 0, fmt.Sprintf("tx.hash = '%X'", r.Txs[0].Hash): 1} {
		if got := must(w.TxSearch(w.ctx, text, false, nil, nil, "")).TotalCount; got != want {
			t.Errorf("%s: found %d, want %d", text, got, want)
		}
	}
	wantError(t, errorOf(w.TxSearch(w.ctx, "a b", false, nil, nil, "")), "failed to parse query")
	w.want(`/broadcast_tx_commit?tx="by=get"`, "", 200, `"height":"`)
	w.want("/broadcast_tx_sync", "tx=0x613d62", 200, `"code":0`, "Content-Type", "application/x-www-form-urlencoded")
	w.want("/broadcast_tx_sync", "", 500, "tx is missing")
	w.want("/", "["+strings.Repeat("{},", maxBatch)+"{}]", 413, "the batch has 1001 calls")
	w.want("/", "{", 500, "Parse error")
}

func TestWithoutTheIndexClientsStillWait(t *testing.T) {
	w := start(t, func(_ *node.Config, cfg *Config) { cfg.TxIndex = false })
	r := w.commit("a=1")
	wantError(t, errorOf(w.Tx(w.ctx, r.Hash, false)), "transaction indexing is disabled")
	wantError(t, errorOf(w.TxSearch(w.ctx, "tx.height > 0", false, nil, nil, "")), "transaction indexing is disabled")
	if r.Height == 0 || must(w.Status(w.ctx)).TxIndexEnabled() {
		t.Errorf("got %+v, or a status that has the index on", r)
	}
}

func TestEveryKindOfEventArrives(t *testing.T) {
	w := start(t, nil)
	check(w.Start())
	defer func() { check(w.Stop()) }()
	next := map[string]func() types.TMEventData{}
	for _, kind := range kinds {
		events := must(w.Subscribe(w.ctx, "", "tm.event = '"+kind+"'", 1000))
		next[kind] = func() types.TMEventData {
			select {
			case e := <-events:
				return e.Data
			case <-w.ctx.Done():
				t.Fatalf("no %s came", kind)
				return nil
			}
		}
	}
	// The client does not wait for the node's answer, so a last subscription shows that all hold.
	for i, last := 0, must(w.Subscribe(w.ctx, "", "app.key = 'probe'", 1000)); len(last) == 0; i++ {
		w.commit(fmt.Sprintf("probe=%d", i))
	}
	key := ed25519.GenPrivKeyFromSecret([]byte("joiner")).PubKey()
	r := w.commit(string(kvstore.MakeValSetChangeTx(abci.Ed25519ValidatorUpdate(key.Bytes(), 7).PubKey, 7)))
	if v := next[types.EventValidatorSetUpdates]().(types.EventDataValidatorSetUpdates).ValidatorUpdates; len(v) != 1 || !v[0].PubKey.Equals(key) {
		t.Errorf("the updates are %v", v)
	}
	for kind, heightOf := range map[string]func(types.TMEventData) int64{
		types.EventTx:             func(e types.TMEventData) int64 { return e.(types.EventDataTx).Height },
		types.EventNewBlock:       func(e types.TMEventData) int64 { return e.(types.EventDataNewBlock).Block.Height },
		types.EventNewBlockHeader: func(e types.TMEventData) int64 { return e.(types.EventDataNewBlockHeader).Header.Height },
		types.EventNewBlockEvents: func(e types.TMEventData) int64 { return e.(types.EventDataNewBlockEvents).Height },
	} {
		height := heightOf(next[kind]())
		for height < r.Height {
			height = heightOf(next[kind]())
		}
		if height != r.Height {
			t.Errorf("%s passed over height %d", kind, r.Height)
		}
	}
	if got := must(w.BlockResults(w.ctx, &r.Height)).ValidatorUpdates; len(got) != 1 {
		t.Errorf("the block's updates are %v", got)
	}
	w.commit("one=more")
	if set := must(w.Validators(w.ctx, new(r.Height+2), nil, nil)); set.Total != 2 || set.Validators[0].VotingPower != 7 {
		t.Errorf("two blocks later the validators are %v", set.Validators)
	}
}
