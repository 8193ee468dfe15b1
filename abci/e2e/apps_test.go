package e2e

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/types"
)

const brisk = "--idle-blocks=100ms"

func validatorKey(i byte) string {
	return base64.StdEncoding.EncodeToString(ed25519.GenPrivKeyFromSecret([]byte{i}).PubKey().Bytes())
}

// smallBlocks is a genesis whose blocks have room for about five of a test's transactions.
var smallBlocks = genesisWith(1)

func genesisWith(mostValidators int) string {
	return fmt.Sprintf(`{"chain_id": "test", "validators": [{"pub_key": {"type": "tendermint/PubKeyEd25519", "value": %q}, "power": "10"}],
	"consensus_params": {"block": {"max_bytes": "%d", "max_gas": "-1"}, "validator": {"pub_key_types": ["ed25519"]},
	"evidence": {"max_age_num_blocks": "1", "max_age_duration": "1", "max_bytes": "0"}}}`,
		validatorKey(0), types.MaxOverheadForBlock+types.MaxHeaderBytes+types.MaxCommitBytes(mostValidators)+600)
}

func TestKVStore(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, kvStore, "", brisk)
	n.reach(1)
	ctx, rpc := t.Context(), n.members[0].rpc
	done, err := rpc.BroadcastTxCommit(ctx, []byte("val=ed25519!"+validatorKey(1)+"!7"))
	if must(t, err); !done.CheckTx.IsOK() || !done.TxResult.IsOK() {
		t.Fatalf("a new validator gives %+v", done)
	}
	if r, err := rpc.BroadcastTxSync(ctx, []byte("nonsense")); err != nil || r.Code == 0 {
		t.Errorf("nonsense gives %+v, %v", r, err)
	}
	n.load(10)
	n.settle()
	for _, m := range n.members {
		for later, want := range []int{4, 4, 5} {
			set, err := m.rpc.Validators(ctx, new(done.Height+int64(later)), nil, nil)
			if must(t, err); set.Total != want {
				t.Errorf("%d blocks after the update, member %d has %d validators", later, m.index, set.Total)
			}
		}
		block, err := m.rpc.Block(ctx, &done.Height)
		if must(t, err); len(block.Block.Txs) != 1 || !bytes.Equal(block.Block.Txs[0].Hash(), done.Hash) {
			t.Errorf("member %d has %v in the block", m.index, block.Block.Txs)
		}
	}

	// The store panics in Commit unless it is given what its PrepareProposal made of this.
	_, err = rpc.BroadcastTxSync(ctx, []byte("colon:rewritten"))
	must(t, err)
	n.await("the rewritten transaction is executed", func() bool {
		r, err := n.members[3].rpc.ABCIQuery(ctx, "", []byte("colon"))
		return err == nil && string(r.Response.Value) == "rewritten"
	})
}

// pruning has the end-to-end application change its validators, take snapshots and drop blocks.
var pruning = fmt.Sprintf("snapshot_interval = 3\nretain_blocks = 8\n[validator_update.2]\n%q = 5\n[validator_update.5]\n%q = 0\n%q = 9\n",
	validatorKey(1), validatorKey(0), validatorKey(2))

func newPrunedNetwork(t *testing.T) *network {
	n := newNetwork(t, endToEnd(pruning), genesisWith(2), brisk, "--keep-blocks=8", "--snapshot-blocks=4")
	n.reach(1)
	n.load(8)
	for _, m := range n.members {
		n.await("the first blocks are pruned", func() bool {
			status, err := m.api.Status(t.Context())
			return err == nil && status.Oldest > 2
		})
	}
	return n
}

// admit makes a fifth member, which starts with the next await.
func (n *network) admit() *member {
	m := n.add(n.members[0].flags...)
	status, err := n.members[0].api.Status(n.t.Context())
	must(n.t, err)
	command(n.t, "init", "--home", m.home, "--http", n.address(2*m.index+1), "--listen", fmt.Sprint("/ip4/127.0.0.1/tcp/", n.base+2*m.index))
	command(n.t, "join", "--home", m.home, "--genesis", filepath.Join(n.dir, "genesis.json"), "--peer", status.Addresses[0])
	for _, approver := range n.members[:3] {
		command(n.t, "members", "add", filepath.Join(m.home, "member.json"), "--force", "--home", approver.home)
	}
	return m
}

func TestANewcomerJoinsTheEndToEndApplicationFromItsSnapshot(t *testing.T) {
	t.Parallel()
	n := newPrunedNetwork(t)
	if _, err := n.members[0].rpc.Block(t.Context(), new(int64(1))); err == nil {
		t.Error("block 1 is served, although it is before the retain height")
	}
	newcomer := n.admit()
	if !*everyKill {
		newcomer.set(trap{call: "OfferSnapshot", after: true, node: true})
	}
	n.reach(n.ledger.tally().height)
	if calls := n.ledger.tally().calls; calls["InitChain"] != 4 || calls["ApplySnapshotChunk"] == 0 {
		t.Errorf("the newcomer was not restored: %v", calls)
	}

	// Five members need four votes.
	n.await("the newcomer takes a transaction", newcomer.send)
	n.members[1].kill(true, true)
	n.members = append(n.members[:1], n.members[2:]...)
	n.load(2)
	n.settle()
	set, err := newcomer.rpc.Validators(t.Context(), nil, nil, nil)
	if must(t, err); set.Total != 2 || set.Validators[0].VotingPower != 9 {
		t.Errorf("the newcomer has the validators %v", set.Validators)
	}
	if out := newcomer.node.output(); strings.Contains(out, "level=ERROR") {
		t.Errorf("the newcomer logs:\n%s", out)
	}
}

func TestAMemberThatFellBehindRejoinsByDoingWhatItsLogSays(t *testing.T) {
	t.Parallel()
	n := newPrunedNetwork(t)
	n.settle()
	all, late := n.members, n.members[3]
	status, err := late.api.Status(t.Context())
	must(t, err)
	late.kill(true, true)
	n.members = all[:3]
	for _, m := range n.members {
		n.await("its next blocks are pruned", func() bool {
			now, err := m.api.Status(t.Context())
			return err == nil && now.Oldest > status.Height+8
		})
	}

	n.members = all
	advice := regexp.MustCompile(`reset the application, remove (\S+), and start both`)
	n.await("it says what to do", func() bool { return advice.MatchString(late.node.output()) })
	late.kill(true, true)
	must(t, os.RemoveAll(late.appDir()))
	must(t, os.RemoveAll(advice.FindStringSubmatch(late.node.output())[1]))
	n.reach(n.ledger.tally().height + 1)
	n.load(1)
	n.settle()
}
