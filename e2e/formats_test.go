package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/client"
	"github.com/coincide-bft/coincide/node"
)

// testdata/format1 is what the first release stored, and must never be changed. Alice
// founded a chain and admitted Bob, whose keys are encrypted. After block 7 he stopped,
// so her home also holds a transaction and a vote that are not final.
func TestHomesOfFormat1Open(t *testing.T) {
	t.Parallel()
	const height = 7
	d := newDesk(t)
	check(t, os.CopyFS(d.dir, os.DirFS("testdata/format1")))
	for _, home := range []string{"alice", "bob"} {
		check(t, os.Chmod(d.path(home+"/keys/member.key"), 0o600))
	}
	saved, err := filepath.Glob(d.path("blocks/*.json"))
	if check(t, err); len(saved) != height {
		t.Fatalf("%d saved blocks", len(saved))
	}
	d.run(program, append([]string{"verify", "--genesis", "genesis.json"}, saved...)...)
	d.coincide("genesis --out again.json alice/member.json bob/member.json")

	alice, bob := d.seat(0, "alice"), d.seat(1, "bob")
	alice.start(alice.portFlags()...)
	if s := alice.status(); s.Height != height || s.PendingTxs != 1 {
		t.Fatalf("alice opens at height %d with %d transactions waiting", s.Height, s.PendingTxs)
	}
	d.write("passphrase", "fixture")
	bob.start(append(bob.portFlags(), "--passphrase-file", "passphrase", "--peers", alice.address())...)
	for _, p := range []*process{alice, bob} {
		for h := uint64(1); h <= height; h++ {
			var want chain.Block
			check(t, want.UnmarshalJSON([]byte(d.read(fmt.Sprintf("blocks/%d.json", h)))))
			if got := p.block(h); got.Hash() != want.Hash() || got.TxCount() != want.TxCount() {
				t.Errorf("%s has another block %d than was saved", p.home, h)
			}
		}
		locate := func(tx string) uint64 { return get[node.Receipt](p, "/v1/tx/"+chain.TxID([]byte(tx)).String()).Height }
		if old, late := locate("third"), locate("waiting"); old != 2 || late <= height {
			t.Errorf("%s finds its transactions at heights %d and %d", p.home, old, late)
		}
		if evidence := get[client.Accusations](p, "/v1/evidence").Evidence; len(evidence) != 0 {
			t.Errorf("%s holds %d proofs of a second vote", p.home, len(evidence))
		}
	}
}
