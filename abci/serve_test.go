package abci

import (
	"net"
	"strings"
	"testing"
)

func TestTheAddressOfTheRPCIsCheckedAtTheStart(t *testing.T) {
	taken, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer taken.Close()
	for text, want := range map[string]string{"": "", "127.0.0.1:0": "127.0.0.1:0", "tcp://127.0.0.1:0": "127.0.0.1:0"} {
		if got, err := rpcAddress(t.Context(), text); got != want || err != nil {
			t.Errorf("%q gives %q and %v", text, got, err)
		}
	}
	for text, want := range map[string]string{
		"26657": "want HOST:PORT", "unix:///a/b": "want HOST:PORT", "127.0.0.1:70000": "want HOST:PORT", taken.Addr().String(): "an address of its own",
	} {
		if _, err := rpcAddress(t.Context(), text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gives %v, want %q", text, err, want)
		}
	}
}
