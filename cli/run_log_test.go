package cli

import (
	"log/slog"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/coincide-bft/coincide/node"
)

func TestTheLogOfARunIsQuiet(t *testing.T) {
	var out strings.Builder
	now, status := time.Unix(1e9, 0), node.Status{}
	r := newNarrator(node.Config{Logger: slog.New(slog.NewJSONHandler(&out, nil))}, "v1", status, now)
	for _, phase := range []struct {
		state           node.State
		target          uint64
		seconds, blocks int // a second
		want            []string
	}{
		{node.Isolated, 0, 3, 0, nil},
		{node.Syncing, 5000, 8, 100, []string{"catching up", "catching up"}},
		{node.Deciding, 0, 119, 10, []string{"committed", "committed"}},
		{node.Idle, 0, 3600, 0, nil},
		{node.Stalled, 0, 700, 0, []string{"stuck", "stuck"}},
		{node.Idle, 0, 1, 0, nil},
		{node.Isolated, 0, 10, 0, nil},
		{node.Idle, 0, 10, 0, []string{"no longer stuck"}},
	} {
		out.Reset()
		status.State, status.SyncTarget = phase.state, phase.target
		for range phase.seconds {
			now, status.Height = now.Add(time.Second), status.Height+uint64(phase.blocks)
			r.note(status, now)
		}
		var got []string
		for _, match := range regexp.MustCompile(`"msg":"(.*?)"`).FindAllStringSubmatch(out.String(), -1) {
			got = append(got, match[1])
		}
		if !slices.Equal(got, phase.want) {
			t.Errorf("%d s of %s: got %q, want %q", phase.seconds, phase.state, got, phase.want)
		}
	}
}
