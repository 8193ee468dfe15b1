package logging

import (
	"encoding/json"
	"errors"
	"strings"
	"testing"

	golog "github.com/ipfs/go-log/v2"
	"github.com/libp2p/go-libp2p/gologshim"
)

func capture(t *testing.T, level, format string) (*Log, func() string) {
	t.Helper()
	out := new(strings.Builder)
	log, err := Setup(out, level, format)
	if err != nil {
		t.Fatal(err)
	}
	return log, func() string { log.Close(); return out.String() }
}

func TestTextCannotForgeALine(t *testing.T) {
	const forged = "x\nlevel=ERROR msg=forged\r\x1b[2J\u2028"
	for _, format := range []string{"text", "json"} {
		log, out := capture(t, "info", format)
		log.With(forged, forged).Info(forged, "error", errors.New(forged), "list", []string{forged})
		golog.Logger("dht").With("peer", forged).Errorf("%s", forged)
		gologshim.Logger("swarm2").Error(forged)
		if text := out(); strings.Count(text, "\n") != 3 || strings.ContainsAny(text, "\r\x1b\u2028") {
			t.Errorf("%s: want three plain lines, not %q", format, text)
		}
	}
}

func TestJSONKeepsValues(t *testing.T) {
	log, out := capture(t, "INFO", "JSON")
	log.With("node", "alice").Warn("trouble", "height", uint64(7), "error", errors.New("disk full"))
	type line struct {
		Level, Msg, Node, Error string
		Height                  int
	}
	var got line
	if err := json.Unmarshal([]byte(out()), &got); err != nil || got != (line{"WARN", "trouble", "alice", "disk full", 7}) {
		t.Errorf("got %s (%v)", out(), err)
	}
}

func TestLibrariesShowOnlyErrors(t *testing.T) {
	log, out := capture(t, "info", "text")
	pubsub := log.With("node", "alice").With("part", "pubsub")
	log.Debug("hidden")
	pubsub.Warn("hidden")
	gologshim.Logger("swarm2").Warn("hidden")
	log.Info("shown")
	pubsub.Error("shown")
	if text := out(); strings.Contains(text, "hidden") || strings.Count(text, "shown") != 2 || !strings.Contains(text, "logger=pubsub node=alice") {
		t.Errorf("got %s", text)
	}
}

func TestUnknownLevelOrFormatIsRefused(t *testing.T) {
	for _, choice := range [][2]string{{"wrong", "text"}, {"info", "wrong"}} {
		if _, err := Setup(new(strings.Builder), choice[0], choice[1]); err == nil || !strings.Contains(err.Error(), `"wrong"`) {
			t.Errorf("%v: %v", choice, err)
		}
	}
}
