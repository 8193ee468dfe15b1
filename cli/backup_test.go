package cli

import (
	"os"
	"strings"
	"testing"
)

func TestBackupAndRestoreOfAnEmbeddedNode(t *testing.T) {
	n, _ := soloChain(t, "one", "two")
	if out := succeeds(t, "backup --home net/node0 --out live"); !strings.HasSuffix(out, "block 2\n") {
		t.Errorf("of the running node: %s", out)
	}
	if err := n.Close(); err != nil {
		t.Fatal(err)
	}
	succeeds(t, "backup --home net/node0 --out copy")
	refused(t, "backup --home net/node0 --out net/node0/keys", exitFailed, "new or empty")
	refused(t, "restore --home net/node0 --from copy", exitFailed, "never overwritten")

	succeeds(t, "testnet init --dir other --nodes 1")
	refused(t, "restore --home other/node0 --from copy", exitFailed, "of chain")
	refused(t, "restore --home other/node0 --from net", exitFailed, "not a finished backup")
	refused(t, "backup --home other/node0 --out none", exitFailed, "no data")

	for _, from := range []string{"copy", "live"} {
		if err := os.RemoveAll("net/node0/data"); err != nil {
			t.Fatal(err)
		}
		if out := succeeds(t, "restore --home net/node0 --from "+from); !strings.HasSuffix(out, "block 2\n") {
			t.Errorf("from %s: %s", from, out)
		}
	}
}
