package cli

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"testing"

	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/testnet"
)

// selfSigned saves a key and then its certificate, which names another host, in one file.
func selfSigned(t *testing.T) string {
	t.Helper()
	public, private, keyErr := ed25519.GenerateKey(nil)
	template := &x509.Certificate{DNSNames: []string{"node.example"}}
	certificate, certErr := x509.CreateCertificate(rand.Reader, template, template, public, private)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	if err := errors.Join(keyErr, certErr, err); err != nil {
		t.Fatal(err)
	}
	text := pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})
	return saveForClient(t, append(text, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate})...))
}

func TestACommandTrustsItsHomesCertificateOnly(t *testing.T) {
	file := selfSigned(t)
	cluster, err := testnet.Start(t.Context(), testnet.Options{Nodes: 1, Configure: func(_ int, cfg *node.Config) {
		cfg.HTTP, cfg.HTTPCert, cfg.HTTPKey = "127.0.0.1:0", file, file
	}})
	if err != nil {
		t.Fatal(err)
	}
	defer cluster.Close()
	url, plain := cluster.Node(0).URL(), startServing(t, testnet.Options{Nodes: 1}, "")
	with := func(file string) string { return fmt.Sprintf("http_cert = %q\nhttp_key = %[1]q\n", file) }
	if _, stderr, status := runCLI(t, "submit", "--wait", "x", "--home", homeFor(t, cluster, url, with(file))); status != exitDone {
		t.Errorf("with its own certificate: %s", stderr)
	}
	another := selfSigned(t)
	wantFailure(t, homeFor(t, cluster, url, with(another)), "submit y", "certificate is refused", another)
	wantFailure(t, homeFor(t, plain, url, with(another)), "submit y", plain.Genesis().ID().String(), cluster.Genesis().ID().String())
	wantFailure(t, homeFor(t, cluster, plain.Node(0).URL(), with(file)), "submit y", "does not speak TLS")
	wantFailure(t, homeFor(t, plain, url, ""), "submit y", "not the home's node")
	wantFailure(t, homeFor(t, cluster, url, with(saveForClient(t, []byte("text")))), "status", "no PEM certificate")
	askNode(t, url, []string{"status"}, exitFailed, "certificate is refused")
}
