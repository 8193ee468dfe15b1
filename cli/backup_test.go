package cli

import (
	"os"
	"strings"
	"testing"
)

func TestBackupAndRestoreOfAStoppedHome(t *testing.T) {
	n, _ := soloChain(t, "one", "two")
	refused(t, "backup --home net/node0 --out copy", exitFailed, "in use", "Node.Backup")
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

	if err := os.RemoveAll("net/node0/data"); err != nil {
		t.Fatal(err)
	}
	if out := succeeds(t, "restore --home net/node0 --from copy"); !strings.HasSuffix(out, "block 2\n") {
		t.Errorf("got %s", out)
	}
}
