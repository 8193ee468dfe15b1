package e2e

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net"
	"net/http"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/coincide-bft/coincide/node"
)

// reload sends SIGHUP, and waits for one more line with a text.
func (p *process) reload(text string) {
	p.t.Helper()
	before := strings.Count(p.log(), text)
	p.signal(syscall.SIGHUP)
	eventually(p.t, p.home+" logs "+text, func() bool { return strings.Count(p.log(), text) > before })
}

func TestSIGHUPTakesUpPeersObserversAndTheLevel(t *testing.T) {
	t.Parallel()
	d, nodes := newNetwork(t, 1)
	p := nodes[0]
	startAll(p)
	p.commit("one")
	watcher := d.newcomer(1, "watcher", p)
	watcher.configure("")
	watcher.start("--log-level", "info")
	admits := fmt.Sprintf("observers = [%q]\n", watcher.status().PeerID)

	p.configure(admits + "log_level = 'debug'\nkeep_blocks = 50")
	p.reload(`need a restart" keys=keep_blocks`)
	watcher.configure(fmt.Sprintf("peers = [%q]\nlog_level = 'error'", p.address()))
	watcher.reload("log_level=info") // the flag wins
	watcher.reach(p.commit("two").Height)
	p.awaitLog("level=DEBUG msg=block")

	p.configure("observers = []\nlog_level = 'loud'")
	p.reload("nothing has changed")
	p.wantAnswer("/v1/tx", "three", http.StatusAccepted, "hash")
	watcher.reach(3)

	p.configure("")
	p.reload("reloaded the config")
	watcher.await("is dropped", func(s node.Status) bool { return s.Peers == 0 })
	p.stop(syscall.SIGTERM)
}

// certify writes a self-signed certificate for 127.0.0.1, and its key.
func (d *desk) certify(certFile, keyFile string) {
	public, private, err := ed25519.GenerateKey(nil)
	check(d.t, err)
	template := &x509.Certificate{IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, NotAfter: time.Now().Add(time.Hour)}
	template.Subject.CommonName = certFile
	cert, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	check(d.t, err)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	check(d.t, err)
	d.write(certFile, string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert})))
	d.write(keyFile, string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})))
}

func TestTheAPISpeaksTLSAndTakesUpARenewal(t *testing.T) {
	t.Parallel()
	d, nodes := newNetwork(t, 1)
	p := nodes[0]
	d.certify("old.crt", "old.key")
	d.certify("new.crt", "new.key")
	d.fails("run --home node0 --http-cert old.crt --http-key new.key", "old.crt", "new.key", "not a pair")
	d.fails("run --home node0 --http-cert old.crt", "both http_cert and http_key")

	url := strings.Replace(p.url(), "http", "https", 1)
	commit := func(trusted string) {
		t.Helper()
		d.run("curl", "-fsS", "--cacert", trusted, "-d", trusted, url+"/v1/tx?wait=commit")
	}
	d.write("node0/api.crt", d.read("old.crt"))
	d.write("node0/api.key", d.read("old.key"))
	p.configure("http_cert = 'api.crt'\nhttp_key = 'api.key'")
	p.start()
	p.awaitLog("url=" + url)
	commit("old.crt")

	d.write("node0/api.crt", d.read("new.crt"))
	p.reload("not a pair")
	commit("old.crt")
	d.write("node0/api.key", d.read("new.key"))
	p.reload("reloaded the config")
	commit("new.crt")
}
