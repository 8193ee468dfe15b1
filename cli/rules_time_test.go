package cli

import (
	"strings"
	"testing"

	"github.com/coincide-bft/coincide/testnet"
)

func TestClockDriftCanBeTurnedOnAndOff(t *testing.T) {
	url := startServing(t, testnet.Options{Nodes: 1}, "").Node(0).URL()
	askNode(t, url, strings.Fields("rules show"), exitDone, "clock_drift         off")
	askNode(t, url, strings.Fields("rules set --clock-drift off"), exitDone, "so already")
	askNode(t, url, strings.Fields("rules set --clock-drift 10"), exitUsage, "a duration such as 10s")
	askNode(t, url, strings.Fields("rules set --clock-drift 5ms"), exitFailed, "100ms to 24h")

	askNode(t, url, strings.Fields("rules set --clock-drift 90s"), exitDone, "clock_drift from off to 1m30s")
	awaitOutput(t, url, "rules show --json", `"clock_drift":"1m30s"`)
	askNode(t, url, strings.Fields("submit --wait tick"), exitDone)
	askNode(t, url, strings.Fields("block latest"), exitDone, "Time ")
	askNode(t, url, strings.Fields("block latest --json"), exitDone, `"chain_time":`)

	askNode(t, url, strings.Fields("rules set --clock-drift 0"), exitDone, "clock_drift from 1m30s to off")
	awaitOutput(t, url, "rules show", "clock_drift         off")
}
