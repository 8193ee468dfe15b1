package replica

import (
	"testing"
	"time"
)

// The liar answers first, whichever member it is. With a second that is slow, it and one correct
// member are all that the newcomer has heard from when it chooses the snapshot.
func TestTheVaryingPartThatMostMembersListIsTriedFirst(t *testing.T) {
	for _, late := range []time.Duration{0, 300 * time.Millisecond} {
		for liar := 1; liar <= 3; liar++ {
			n, sound := newNewcomer(t, 4, nil), varying(manifestAt(100, 5, 2))
			n.serve(offerer{manifests: only(varying(manifestAt(100, 5, 1)))}, liar)
			n.serve(offerer{manifests: only(sound), delay: 50 * time.Millisecond}, liar%3+1)
			n.serve(offerer{manifests: only(sound), delay: 50*time.Millisecond + late}, (liar+1)%3+1)
			n.wantInstalled(sound, time.Minute)
		}
	}
}

func TestSlowMembersThatListAlikeAreWaitedFor(t *testing.T) {
	n, sound := newNewcomer(t, 4, nil), varying(manifestAt(100, 5, 2))
	n.serve(offerer{manifests: only(varying(manifestAt(100, 5, 1)))}, 1)
	n.serve(offerer{manifests: only(sound), delay: 2 * hedgeWait}, 2, 3)
	n.wantInstalled(sound, time.Minute)
}
