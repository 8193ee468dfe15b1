package node

import (
	"slices"
	"testing"

	"github.com/coincide-bft/coincide/agreement"
	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/replica"
)

func TestAHeightIsInFlightOnceItHasAVote(t *testing.T) {
	set := &chain.Set{Members: []chain.Member{{Name: "alice"}, {Name: "bob"}}}
	first := func(signers ...int) []agreement.Progress {
		return []agreement.Progress{{Step: chain.First, Signers: signers, Needed: 2, Awaited: true}}
	}
	if flights := flightsOf(set, &replica.Status{Height: 7, Steps: first()}); flights == nil || len(flights) != 0 {
		t.Errorf("without votes: %#v", flights)
	}
	flights := flightsOf(set, &replica.Status{Height: 7, Steps: first(0, 1), Later: []replica.InFlight{{Height: 8, Steps: first(1)}, {Height: 9, Steps: first()}}})
	if len(flights) != 2 || flights[0].Height != 7 || flights[1].Height != 8 || !slices.Equal(flights[1].Steps[0].Voters, []string{"bob"}) {
		t.Errorf("with two heights: %+v", flights)
	}
}
