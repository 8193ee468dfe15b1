package e2e

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"testing"
	"time"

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

// testdata/pruned-kv has the formats that came after the first release. Carol founded a chain
// with overlap, clock_drift and a first state for kv, and then changed its rules. Her home has
// results and snapshots, and its first blocks are pruned. A fresh query left a barrier batch.
func TestPrunedHomeWithLaterFormatsOpens(t *testing.T) {
	t.Parallel()
	d := newDesk(t)
	check(t, os.CopyFS(d.dir, os.DirFS("testdata/pruned-kv")))
	check(t, os.Chmod(d.path("carol/keys/member.key"), 0o600))
	const height, oldest, ruleChange, barrier = 14, 6, 5, 13
	saved, verify := map[uint64]*chain.Block{}, []string{"verify", "--genesis", "genesis.json"}
	for h := uint64(1); h <= height; h++ {
		name := fmt.Sprintf("blocks/%d.json", h)
		saved[h], verify = new(chain.Block), append(verify, name)
		check(t, saved[h].UnmarshalJSON([]byte(d.read(name))))
	}
	d.run(program, verify...)

	carol := d.seat(0, "carol")
	carol.start(carol.portFlags()...)
	carol.await("has applied its blocks", func(s node.Status) bool { return s.Applied >= height })
	if s := carol.status(); s.Height != height || s.Oldest != oldest || s.Epoch != 1 {
		t.Fatalf("carol opens with blocks %d to %d, in epoch %d", s.Oldest, s.Height, s.Epoch)
	}
	for h, want := range saved {
		if h < oldest && h != ruleChange {
			carol.wantAnswer(fmt.Sprint("/v1/blocks/", h), "", http.StatusNotFound, "pruned")
		} else if got := carol.block(h); got.Hash() != want.Hash() || got.ChainTime == 0 || got.ChainTime != want.ChainTime {
			t.Errorf("carol has another block %d than was saved", h)
		}
	}
	rules := get[chain.Rules](carol, "/v1/rules")
	if rules != *saved[ruleChange].NewSet.Rules || rules.Overlap != 3 || rules.ClockDrift != chain.Drift(20*time.Second) || rules.Limits.TxBytes != 2<<20 {
		t.Errorf("the rules are %+v", rules)
	}
	if b := carol.block(barrier); len(b.Batches) != 1 || b.TxCount() != 0 {
		t.Errorf("the barrier's block has %d batches and %d transactions", len(b.Batches), b.TxCount())
	}
	// The last snapshot comes after this transaction, so its result is the stored one.
	if r := get[node.Receipt](carol, "/v1/tx/"+chain.TxID([]byte("count=9")).String()); r.Result == nil || r.Result.Code != 0 {
		t.Errorf("the receipt is %+v", r)
	}

	d.coincide("submit --url %s --wait shape=square", carol.url())
	// Only the snapshot still has what a pruned block set.
	for key, want := range map[string]string{"first": "from the genesis", "pruned": "yes", "colour": "blue", "shape": "square"} {
		if got := get[node.Answer](carol, "/v1/query/"+key).Value; string(got) != want {
			t.Errorf("%s is %q, not %q", key, got, want)
		}
	}
}
