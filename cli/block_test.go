package cli

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/coincide-bft/coincide/testnet"
)

func TestABlockNamesItsProposerInEveryEpoch(t *testing.T) {
	cluster := startServing(t, testnet.Options{Nodes: 3}, "")
	n := cluster.Node(2)
	askNode(t, n.URL(), strings.Fields("submit --wait first"), exitDone)
	for leaver := range 2 {
		for i := leaver; i < 3; i++ {
			askNode(t, cluster.Node(i).URL(), []string{"members", "remove", testnet.Name(leaver)}, exitDone)
		}
		for i := leaver + 1; i < 3; i++ {
			awaitOutput(t, cluster.Node(i).URL(), "members list", fmt.Sprintf("Epoch %d has", leaver+1))
		}
		askNode(t, n.URL(), []string{"submit", "--wait", fmt.Sprint("after", leaver)}, exitDone)
	}
	set, epochs := &cluster.Genesis().Set, map[uint64]bool{}
	for height := uint64(1); height <= n.Height(); height++ {
		b, err := n.Block(height)
		if err != nil {
			t.Fatal(err)
		}
		if out := askNode(t, n.URL(), []string{"block", fmt.Sprint(height)}, exitDone); b.Proposed() {
			name := set.Members[b.Proposer].Name
			if epochs[b.Epoch] = true; !regexp.MustCompile(`Proposer +` + name + `\n`).MatchString(out) {
				t.Errorf("want the proposer %s in\n%s", name, out)
			}
		}
		if b.NewSet != nil {
			set = b.NewSet
		}
	}
	if len(epochs) != 3 {
		t.Errorf("the blocks were proposed in the epochs %v", epochs)
	}
}
