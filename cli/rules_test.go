package cli

import (
	"io"
	"strings"
	"testing"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/client"
	"github.com/coincide-bft/coincide/testnet"
)

func TestRulesCanBeSetAndSubmitFollowsThem(t *testing.T) {
	genesis := chain.GenesisOptions{Overlap: 1, Limits: chain.Limits{TxBytes: 100, BatchBytes: 4096}}
	cluster := startServing(t, testnet.Options{Nodes: 2, Genesis: genesis}, "")
	url, other := cluster.Node(0).URL(), cluster.Node(1).URL()
	set := strings.Fields("rules set --overlap 2 --tx-bytes 5000")
	submit := []string{"submit", "--wait", "--file", saveForClient(t, []byte(strings.Repeat("x", 5000)))}

	askNode(t, url, strings.Fields("rules show --json"), exitDone, `"overlap":1`, `"adaptive":false`, `"tx_bytes":100,`)
	askNode(t, url, strings.Fields("rules set"), exitUsage, "give a rule")
	askNode(t, url, strings.Fields("rules set --overlap 4"), exitUsage)
	askNode(t, url, strings.Fields("rules set --tx-bytes 99"), exitFailed, "can only rise")
	askNode(t, url, strings.Fields("rules set --digest-lag 9"), exitFailed, "life of the chain")
	askNode(t, url, submit, exitFailed)

	const words = "overlap from 1 to 2, tx_bytes from 100 to 5000, batch_bytes from 4096 to 6024"
	askNode(t, url, set, exitDone, "1 more approval", words)
	askNode(t, url, strings.Fields("members list"), exitDone, "Proposed: "+words)
	askNode(t, url, strings.Fields("rules show"), exitDone, "Proposed: "+words)
	askNode(t, other, set, exitDone, "no more approvals are needed")
	awaitOutput(t, url, "rules show --json", `"overlap":2`)
	askNode(t, url, set, exitDone, "so already")
	askNode(t, url, submit, exitDone)
}

func TestRulesAreRefusedWhileAMemberIsKnownToBeOutdated(t *testing.T) {
	if err := checkUpgraded(client.Reach{Outdated: []string{"dave"}}, io.Discard); err == nil || !strings.Contains(err.Error(), "dave") {
		t.Errorf("with an outdated member: %v", err)
	}
	var warnings strings.Builder
	if err := checkUpgraded(client.Reach{Unconfirmed: []string{"dave"}}, &warnings); err != nil || !strings.Contains(warnings.String(), "dave") {
		t.Errorf("with one that is down: %v, and %q", err, &warnings)
	}
}
