package e2e

import (
	"go/format"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/coincide-bft/coincide/internal/shell"
)

// The page's program and commands run as they stand, but for their ports and the checkout's
// path. They print each line that the page shows, in its order.
func TestTheTutorial(t *testing.T) {
	t.Parallel()
	d := newDesk(t)
	page := readPage(t, "tutorial.md")
	source := page.blocks("go")
	if formatted, err := format.Source([]byte(source)); err != nil || string(formatted) != source {
		t.Errorf("the program is not as gofmt leaves it: %v", err)
	}
	d.write("main.go", source)
	checkout, err := filepath.Abs("..")
	check(t, err)
	// The modules are in the cache, and all but main.go is compiled: the program was built from them.
	d.env = append(d.env, "GOPROXY=off", "GOSUMDB=off", "GOWORK=off")
	out := d.runPage(strings.Replace(page.blocks("sh"), "/path/to/coincide", shell.Path(checkout), 1))

	rest := out
	for line := range strings.Lines(page.blocks("text")) {
		at := regexp.MustCompile("(?m)^" + strings.ReplaceAll(regexp.QuoteMeta(line), "…", ".*")).FindStringIndex(rest)
		if at == nil {
			t.Fatalf("the output lacks %q:\n%s", line, out)
		}
		rest = rest[at[1]:]
	}
	d.wantCleanLogs("node0", "node1", "node2", "node3")
	if log := d.read("node1.log"); !strings.Contains(log, "restored the application from the node's snapshot") {
		t.Errorf("node1 did not restart from a snapshot:\n%s", log)
	}
}
