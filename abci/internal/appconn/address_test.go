package appconn

import (
	"errors"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/cometbft/cometbft/abci/server"
	abci "github.com/cometbft/cometbft/abci/types"
)

func TestParseAddress(t *testing.T) {
	for text, want := range map[string]string{
		"127.0.0.1:26658": "tcp://127.0.0.1:26658", "TCP://localhost:1": "tcp://localhost:1", "grpc://[::1]:65535": "grpc://[::1]:65535",
		"unix:///run/App.sock": "unix:///run/App.sock", "grpc+unix://app.sock": "grpc+unix://app.sock",
	} {
		if a, err := ParseAddress(" " + text + "\r\n"); err != nil || a.String() != want {
			t.Errorf("%q gives %v, %v", text, a, err)
		}
	}
	for _, text := range []string{"", "26658", ":26658", "localhost", "tcp://localhost:0", "tcp://localhost:65536", "tcp://localhost:-1",
		"tcp://localhost:http", "tcp://localhost:1/", "http://localhost:1", "unix://", "kvstore"} {
		if a, err := ParseAddress(text); err == nil || !strings.Contains(err.Error(), "want tcp://HOST:PORT") {
			t.Errorf("%q gives %v, %v", text, a, err)
		}
	}
}

func socketPath(t *testing.T) string {
	dir, err := os.MkdirTemp("", "abci") // the test's own folder has too long a name
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return filepath.Join(dir, "app")
}

func TestEachListenerIsAnotherInstance(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux tells")
	}
	for network, place := range map[string]string{"tcp": "127.0.0.1:0", "unix": socketPath(t)} {
		seen := map[Instance]bool{"": true}
		for range 2 {
			l, err := net.Listen(network, place)
			if err != nil {
				t.Fatal(err)
			}
			place = l.Addr().String()
			a := Address{network: network, place: place}
			instance := a.Instance(t.Context())
			if seen[instance] || a.Instance(t.Context()) != instance || a.Down(t.Context()) {
				t.Errorf("%v is the instance %q, after %v", a, instance, seen)
			}
			if seen[instance] = true; l.Close() != nil || !a.Down(t.Context()) {
				t.Errorf("%v is not down", a)
			}
		}
	}
}

func TestALostApplicationIsNoticedWithoutACall(t *testing.T) {
	for _, transport := range []string{"socket", "grpc"} {
		a := Address{"unix", socketPath(t), transport == "grpc"}
		if _, err := a.Dial(t.Context()); !IsDown(err) {
			t.Errorf("%v, where nothing listens: %v", a, err)
		}
		s, _ := server.NewServer("unix://"+a.place, transport, abci.NewBaseApplication())
		if err := s.Start(); err != nil {
			t.Fatal(err)
		}
		app, err := a.Dial(t.Context())
		if err != nil {
			t.Fatal(err)
		}
		if answers, err := app.CheckTxs(t.Context(), make([]abci.RequestCheckTx, 1000)); err != nil || len(answers) != 1000 {
			t.Errorf("%v gives %d answers, %v", a, len(answers), err)
		}
		if err := s.Stop(); err != nil {
			t.Fatal(err)
		}
		<-app.Lost()
		if _, err := app.Info(t.Context()); !errors.Is(err, ErrLost) {
			t.Errorf("%v, once it has stopped: %v", a, err)
		}
		app.Close()
	}
}
