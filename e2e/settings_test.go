package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/coincide-bft/coincide/node"
)

// configure replaces a home's config, but for its ports.
func (p *process) configure(settings string) {
	p.write(p.home+"/config.toml", fmt.Sprintf("listen = [%q]\nhttp = \"127.0.0.1:%d\"\n%s", p.listen(), p.port+1, settings))
}

func (p *process) wantAnswer(path, body string, status int, text string) {
	p.t.Helper()
	if got, answer, err := p.request(path, body); got != status || !strings.Contains(string(answer), text) {
		p.t.Errorf("%s: got %d %s (%v), want %d and %q", path, got, answer, err, status, text)
	}
}

func TestSettingsHaveTheirEffect(t *testing.T) {
	t.Parallel()
	d, nodes := newNetwork(t, 1, "--repeat-window", "1")
	p := nodes[0]
	p.configure("no_index = true\nhttp_token = 'secret'\nlog_format = 'json'\nannounce = ['/dns4/localhost/tcp/9']")
	startAll(p)
	first := p.commit("one")
	p.commit("two")
	p.commit("three")
	p.wantAnswer("/v1/tx", "four", http.StatusUnauthorized, "token")
	p.wantAnswer("/v1/tx/"+first.Hash.String(), "", http.StatusNotFound, "index")
	if s := p.status(); !slices.Equal(s.Addresses, []string{"/dns4/localhost/tcp/9/p2p/" + s.PeerID}) {
		t.Errorf("it announces %v", s.Addresses)
	}
	watcher := d.newcomer(1, "watcher", p)
	watcher.start()
	p.awaitLog("neither a member nor an observer")
	p.stop(syscall.SIGTERM)
	for line := range strings.Lines(p.log()) {
		if !json.Valid([]byte(line)) {
			t.Errorf("the log has %q", line)
		}
	}

	d.write("node0.log", "")
	p.configure(fmt.Sprintf("observers = [%q]\nlog_level = 'error'", watcher.status().PeerID))
	startAll(p)
	watcher.reach(3)
	get[node.Receipt](p, "/v1/tx/"+first.Hash.String())
	p.stop(syscall.SIGTERM)
	if p.log() != "" {
		t.Errorf("at the level error it logs:\n%s", p.log())
	}

	p.configure("keep_blocks = 1")
	startAll(p)
	p.commit("four")
	p.await("has pruned", func(s node.Status) bool { return s.Oldest == 4 })
	p.wantAnswer("/v1/blocks/1", "", http.StatusNotFound, "pruned")
}
