package cli

import (
	"fmt"
	"strings"
	"testing"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/node"
)

func putJSON[T any](t *testing.T, path string, value T) {
	t.Helper()
	var text strings.Builder
	if err := printJSON(&text, value); err != nil {
		t.Fatal(err)
	}
	putFile(t, path, text.String())
}

// soloChain moves to a new folder with the home net/node0 of a chain of one member, and
// saves its blocks as 1.json, 2.json, …. The node stays open.
func soloChain(t *testing.T, txs ...string) (*node.Node, []*chain.Block) {
	t.Helper()
	t.Chdir(t.TempDir())
	succeeds(t, "testnet init --dir net --nodes 1")
	cfg := loadedHome(t, "net/node0")
	cfg.Listen, cfg.HTTP = nil, ""
	n, err := node.Open(t.Context(), cfg)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = n.Close() })
	var blocks []*chain.Block
	for _, tx := range txs {
		receipt, err := n.SubmitAndWait(t.Context(), []byte(tx))
		if err != nil {
			t.Fatal(err)
		}
		b, err := n.Block(receipt.Height)
		if err != nil {
			t.Fatal(err)
		}
		blocks = append(blocks, b)
		putJSON(t, fmt.Sprint(b.Height, ".json"), b)
	}
	return n, blocks
}

const verifySolo = "verify --genesis net/genesis.json "

func TestVerifyBlocksAndProofs(t *testing.T) {
	_, blocks := soloChain(t, "one", "two", "three")
	if out := succeeds(t, verifySolo+"3.json 1.json"); !strings.HasPrefix(out, "ok  block 1:"+blocks[0].Hash().String()) {
		t.Errorf("got %s", out)
	}
	for _, text := range asSaved(fileText(t, "2.json")) {
		var stderr strings.Builder
		if run(t.Context(), strings.Fields(verifySolo+"-"), strings.NewReader(text), new(strings.Builder), &stderr) != exitDone {
			t.Errorf("%.20q: %s", text, &stderr)
		}
	}
	succeeds(t, "testnet init --dir other --nodes 1")
	refused(t, "verify --genesis other/genesis.json 1.json", exitFailed, "1.json", "of chain")
	putFile(t, "404.json", `{"error": "no such block"}`)
	refused(t, verifySolo+"1.json 404.json", exitFailed, "404.json", "no such block")
	refused(t, verifySolo+"net/genesis.json", exitFailed, "/v1/blocks")

	proof, err := blocks[0].Prove(0)
	if err != nil {
		t.Fatal(err)
	}
	putJSON(t, "proof.json", savedTx{chain.TxID([]byte("one")), 1, proof})
	putJSON(t, "other-tx.json", savedTx{chain.TxID([]byte("two")), 1, proof})
	putJSON(t, "other-height.json", savedTx{chain.TxID([]byte("one")), 2, proof})
	if out := succeeds(t, verifySolo+"proof.json --json"); !strings.Contains(out, chain.TxID([]byte("one")).String()) {
		t.Errorf("got %s", out)
	}
	refused(t, verifySolo+"other-tx.json", exitFailed, "other-tx.json", "does not lead")
	refused(t, verifySolo+"other-height.json", exitFailed, "other-height.json: height")

	trusting := verifySolo + "--trust 3:" + blocks[2].Hash().String()
	succeeds(t, trusting+" proof.json 3.json 2.json 1.json")
	refused(t, trusting+" proof.json 3.json", exitFailed, "proof.json", "trusted")
	refused(t, trusting+" 1.json 2.json", exitFailed, "not among")
	refused(t, verifySolo+"--trust 3:"+blocks[1].Hash().String()+" 3.json", exitFailed, "without block")
}

func TestVerifyEvidence(t *testing.T) {
	t.Chdir(t.TempDir())
	succeeds(t, "testnet init --dir net")
	cfg := loadedHome(t, "net/node2")
	voter, slot := chain.NewVerifier(cfg.Genesis, &cfg.Genesis.Set).Voter(cfg.Keys), chain.Slot{Height: 5, Step: chain.Converge}
	evidence := chain.NewEvidence(voter.Cast(slot, chain.Hash{1}), voter.Cast(slot, chain.Hash{2}))
	slander := evidence
	slander.Signer = 1
	for path, list := range map[string][]chain.Evidence{"true.json": {evidence}, "false.json": {evidence, slander}, "none.json": {}} {
		putJSON(t, path, map[string][]chain.Evidence{"evidence": list})
	}
	if out := succeeds(t, verifySolo+"true.json") + succeeds(t, verifySolo+"none.json"); !strings.Contains(out, "node2 signed two") || !strings.Contains(out, "no one") {
		t.Errorf("got %s", out)
	}
	refused(t, verifySolo+"false.json", exitFailed, "false.json: evidence[1]")
}
