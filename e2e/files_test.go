package e2e

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"syscall"
	"testing"
)

// crowd opens connections to a port of the test's own node, sends a text on each, and holds them.
func crowd(t *testing.T, port int, text string) {
	for range 1100 {
		conn, err := net.Dial("tcp", fmt.Sprint("127.0.0.1:", port))
		check(t, err)
		t.Cleanup(func() { _ = conn.Close() })
		_, _ = io.WriteString(conn, text) // it may have been refused already
	}
}

func TestACrowdLeavesTheStoreItsFiles(t *testing.T) {
	t.Parallel()
	_, nodes := newNetwork(t, 2)
	p, other := nodes[0], nodes[1]
	p.launcher = []string{"sh", "-c", `ulimit -n 1024 && exec "$@"`, "sh"}
	p.transport = &http.Transport{DisableKeepAlives: true}
	startAll(p, other)
	crowd(t, p.port, "")
	crowd(t, p.port+1, "GET /v1/genesis HTTP/1.1\r\nHost: localhost\r\n\r\n")
	crowd(t, p.port+1, "")
	p.wantAnswer("/healthz", "", http.StatusOK, "ok")

	for i := range 8 { // enough for the store to open new files
		other.wantAnswer("/v1/tx?wait=commit", strings.Repeat(fmt.Sprint(i), 900<<10), http.StatusOK, "height")
	}
	p.reach(other.status().Height)
	other.stop(syscall.SIGTERM)
	startAll(other)
	p.reach(other.commit("linked again").Height)
	if p.stop(syscall.SIGTERM); strings.Contains(p.log(), "too many open files") {
		t.Error("it ran out of files")
	}
}
