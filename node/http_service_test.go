package node_test

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/testnet"
)

// saveCertificate writes a new key and its certificate to a file, and returns a client that trusts only that.
func saveCertificate(t *testing.T, file string) *http.Client {
	t.Helper()
	public, private, keyErr := ed25519.GenerateKey(rand.Reader)
	template := &x509.Certificate{IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, NotAfter: time.Now().Add(time.Hour)}
	certificate, certErr := x509.CreateCertificate(rand.Reader, template, template, public, private)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	text := append(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}), pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate})...)
	if err := errors.Join(keyErr, certErr, err, os.WriteFile(file, text, 0o600)); err != nil {
		t.Fatal(err)
	}
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(text)
	return &http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}, DisableKeepAlives: true}}
}

func TestAServiceHasTheGuardsOfTheAPI(t *testing.T) {
	file := filepath.Join(t.TempDir(), "pair.pem")
	client := saveCertificate(t, file)
	genesis, keys, err := testnet.Found(1, chain.GenesisOptions{})
	if err != nil {
		t.Fatal(err)
	}
	cfg := node.Config{Genesis: genesis, Keys: keys[0], DataDir: t.TempDir(), HTTP: "127.0.0.1:0", HTTPCert: file, HTTPKey: file}
	n, err := node.Open(t.Context(), cfg)
	if err != nil {
		t.Fatal(err)
	}
	defer n.Close()
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	urls, ended := make(chan string, 1), make(chan error, 1)
	service := node.HTTPService{
		Address: "127.0.0.1:0", BodyBytes: 5, Listening: func(url string) { urls <- url },
		Handle: func(w http.ResponseWriter, _ *http.Request, body []byte, guard node.HTTPGuard) {
			fmt.Fprint(w, len(body), guard.CheckWriter())
		},
		Refuse: func(w http.ResponseWriter, status int, message string) { http.Error(w, message, status) },
	}
	go func() { ended <- n.ServeHTTPService(ctx, service); close(urls) }()
	url := <-urls
	want := func(body io.Reader, status int, text string) {
		t.Helper()
		r, _ := http.NewRequestWithContext(ctx, http.MethodPost, url, body)
		response, err := client.Do(r)
		if err != nil {
			t.Fatal(err)
		}
		defer response.Body.Close()
		if got, _ := io.ReadAll(response.Body); response.StatusCode != status || !strings.Contains(string(got), text) {
			t.Errorf("got %d %s, want %d with %q", response.StatusCode, got, status, text)
		}
	}
	want(strings.NewReader("12345"), http.StatusOK, "5 <nil>")
	want(strings.NewReader("123456"), http.StatusRequestEntityTooLarge, "the limit is 5")
	client = saveCertificate(t, file)
	if _, err := n.Reload(cfg); err != nil {
		t.Fatal(err)
	}
	want(io.MultiReader(strings.NewReader("123")), http.StatusOK, "3 <nil>") // of no stated length
	if stop(); <-ended != nil {
		t.Error("the service did not end cleanly")
	}
	service.Address, service.Listening = "0.0.0.0:0", nil
	if err := n.ServeHTTPService(ctx, service); err == nil || !strings.Contains(err.Error(), "set a token") {
		t.Errorf("beyond loopback without a token: %v", err)
	}
}
