package e2e

import (
	"fmt"
	"strings"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/types"
	"github.com/cosmos/gogoproto/proto"
)

// play gives a checker calls, one for each word. A digit is a height. Block 1 raises the one
// validator's power from 1 to 2. Before a call is made, spoil may change it.
func play(script string, spoil func(word string, b *abci.RequestFinalizeBlock, r *abci.ResponseFinalizeBlock)) error {
	key := ed25519.GenPrivKeyFromSecret(nil).PubKey()
	validator := func(height int64) *types.Validator { return types.NewValidator(key, 1+min(height/3, 1)) }
	c := &checker{ledger: newLedger(), seen: map[string]bool{}}
	for word := range strings.FieldsSeq(script) {
		name, height := strings.TrimRight(word, "0123456789"), int64(word[len(word)-1]-'0')
		b := &abci.RequestFinalizeBlock{
			Txs: [][]byte{[]byte("a=b")}, Hash: []byte{byte(height)}, Height: height, Time: time.Unix(height, 0), ProposerAddress: key.Address(),
			NextValidatorsHash: types.NewValidatorSet([]*types.Validator{validator(height + 1)}).Hash(),
		}
		r := &abci.ResponseFinalizeBlock{AppHash: []byte{byte(height)}}
		if height == 1 {
			r.ValidatorUpdates = []abci.ValidatorUpdate{types.TM2PB.ValidatorUpdate(validator(3))}
		} else {
			b.DecidedLastCommit.Votes = []abci.VoteInfo{{Validator: types.TM2PB.Validator(validator(height - 1))}}
		}
		if spoil != nil {
			spoil(word, b, r)
		}
		call, found := map[string][2]proto.Message{
			"info": {&abci.RequestInfo{}, &abci.ResponseInfo{}},
			"init": {&abci.RequestInitChain{
				ConsensusParams: new(types.DefaultConsensusParams().ToProto()), Validators: []abci.ValidatorUpdate{types.TM2PB.ValidatorUpdate(validator(1))},
			}, &abci.ResponseInitChain{}},
			"prepare": {&abci.RequestPrepareProposal{MaxTxBytes: 5, Txs: b.Txs, Height: height, NextValidatorsHash: b.NextValidatorsHash}},
			"process": {&abci.RequestProcessProposal{
				Txs: b.Txs, ProposedLastCommit: b.DecidedLastCommit, Hash: b.Hash, Height: height, Time: b.Time,
				NextValidatorsHash: b.NextValidatorsHash, ProposerAddress: b.ProposerAddress,
			}},
			"finalize":   {b, r},
			"commit":     {&abci.RequestCommit{}, &abci.ResponseCommit{}},
			"committing": {&abci.RequestCommit{}},
			"check":      {&abci.RequestCheckTx{Tx: b.Hash}, &abci.ResponseCheckTx{}},
			"checking":   {&abci.RequestCheckTx{Tx: b.Hash}},
			"recheck":    {&abci.RequestCheckTx{Tx: b.Hash, Type: abci.CheckTxType_Recheck}, &abci.ResponseCheckTx{}},
			"offer": {
				&abci.RequestOfferSnapshot{Snapshot: &abci.Snapshot{Height: uint64(height), Chunks: 2}, AppHash: r.AppHash},
				&abci.ResponseOfferSnapshot{Result: abci.ResponseOfferSnapshot_ACCEPT},
			},
			"chunk":  {&abci.RequestApplySnapshotChunk{Index: uint32(height)}, &abci.ResponseApplySnapshotChunk{}},
			"extend": {&abci.RequestExtendVote{}},
		}[name]
		if !found {
			c.restarted(name == "both")
			continue
		}
		if c.asked(call[0]); call[1] != nil {
			c.answered(call[0], call[1])
		}
	}
	return c.tally().fault
}

const (
	oneBlock   = "info init prepare1 process1 finalize1 commit "
	fourBlocks = oneBlock + "process2 finalize2 commit process3 finalize3 commit process4 finalize4 commit "
)

func TestTheCheckerKnowsTheOrderOfCalls(t *testing.T) {
	for script, want := range map[string]string{
		fourBlocks: "<nil>",
		oneBlock + "check1 process2 finalize2 commit recheck1 check2":              "<nil>",
		oneBlock + "process2 finalize2 node info finalize2 commit":                 "<nil>",
		oneBlock + "process2 finalize2 node info commit":                           "<nil>",
		fourBlocks + "both info offer2 offer3 chunk0 chunk1 info finalize4 commit": "<nil>",
		"init":                      "Info must come first",
		"info process1":             "has not begun",
		"info check1":               "has not begun",
		"info init init":            "has begun",
		oneBlock + "node info init": "has begun",
		oneBlock + "offer1":         "has begun",
		oneBlock + "process3":       "out of sequence",
		oneBlock + "finalize1":      "out of sequence",
		oneBlock + "commit":         "no block to commit",
		oneBlock + "extend":         "never be made",
		oneBlock + "finalize2":      "not what ProcessProposal was given",
		oneBlock + "recheck1":       "never checked",
		oneBlock + "check1 process2 finalize2 commit check2 recheck1": "between Commit and the recheck",
		oneBlock + "process2 finalize2 finalize2":                     "Commit is missing",
		oneBlock + "process2 finalize2 node info process3":            "Commit is missing",
		oneBlock + "process2 finalize2 committing check1":             "Commit is under way",
		oneBlock + "process2 finalize2 checking1 commit":              "CheckTx is under way",
		fourBlocks + "both info offer3 chunk1":                        "not due",
		fourBlocks + "both info offer5":                               "not that of its height",
		fourBlocks + "both info offer3 chunk0 chunk1 finalize4":       "Info must come first",
	} {
		if got := fmt.Sprint(play(script, nil)); !strings.Contains(got, want) {
			t.Errorf("%s: want %q, got %s", script, want, got)
		}
	}
}

func TestTheCheckerKnowsWhatCallsMustHold(t *testing.T) {
	type block = *abci.RequestFinalizeBlock
	for _, c := range []struct {
		word, want string
		spoil      func(block)
	}{
		{"prepare1", "bytes of transactions", func(b block) { b.Txs[0] = []byte("a=bc") }},
		{"process2", "is not after", func(b block) { b.Time = time.Unix(1, 0) }},
		{"process2", "next validators", func(b block) { b.NextValidatorsHash = nil }},
		{"process2", "no validator", func(b block) { b.ProposerAddress = []byte{1} }},
		{"process2", "another proposal", func(b block) { b.Hash = []byte{1} }},
		{"process3", "the votes", func(b block) { b.DecidedLastCommit.Votes[0].Validator.Power = 2 }},
		{"process4", "the votes", func(b block) { b.DecidedLastCommit.Votes[0].Validator.Power = 1 }},
		{"finalize2", "not what ProcessProposal", func(b block) { b.Time = b.Time.Add(1) }},
		{"finalize2", "not what ProcessProposal", func(b block) { b.Hash = []byte{9} }},
		{"finalize2", "not what ProcessProposal", func(b block) { b.Txs = nil }},
	} {
		err := play(fourBlocks, func(word string, b block, _ *abci.ResponseFinalizeBlock) {
			if word == c.word {
				c.spoil(b)
			}
		})
		if !strings.Contains(fmt.Sprint(err), c.want) {
			t.Errorf("%s: want %q, got %v", c.word, c.want, err)
		}
	}
	runs := byte(0)
	err := play(oneBlock+"both "+oneBlock, func(_ string, b block, r *abci.ResponseFinalizeBlock) {
		if runs++; runs > 6 {
			b.Hash, r.AppHash = []byte{9}, []byte{9}
		}
	})
	if got := fmt.Sprint(err); !strings.Contains(got, "another block") || !strings.Contains(got, "and elsewhere") {
		t.Errorf("a fork gives %v", err)
	}
}
