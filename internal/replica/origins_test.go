package replica

import (
	"testing"
	"time"

	"github.com/coincide-bft/coincide/chain"
)

var suspect = chain.PublicKey{1}

// slowHeight ends a slow height of four, as member 0 sees it, after usual ones with the signers.
func slowHeight(askers memberBits, bytes int, signers ...memberBits) *origins {
	o := new(origins)
	end := heightEnd{took: 10 * time.Millisecond, self: 1, quorum: 3}
	for _, end.signers = range signers {
		end.height++
		o.endHeight(start, end)
	}
	end.took, end.forwarded = time.Second, []forwarded{{suspect, askers, bytes}}
	o.endHeight(start, end)
	return o
}

func TestAnOriginIsBlamedOnlyIfThoseWhoLackedItsBatchWereNeeded(t *testing.T) {
	for name, c := range map[string]struct {
		askers  memberBits
		signers []memberBits
		blamed  bool
	}{
		"this node lacked it":                {0b0001, []memberBits{0b0111, 0b1011}, true},
		"one of the three who vote":          {0b0100, []memberBits{0b0111}, true},
		"a member that never votes":          {0b1000, []memberBits{0b0111}, false},
		"a voter that others can do without": {0b0100, []memberBits{0b0111, 0b1011}, false},
	} {
		o := slowHeight(c.askers, 8*forwardRate, c.signers...)
		if _, suspended := o.suspended(suspect, start); suspended != c.blamed || o.rationedUntil(suspect).After(start) != c.blamed {
			t.Errorf("%s: suspended is %v, and it is rationed until %v", name, suspended, o.rationedUntil(suspect).Sub(start))
		}
	}
}

func TestRationIsInProportionAndBounded(t *testing.T) {
	for bytes, want := range map[int]time.Duration{2 * forwardRate: 0, 5 * forwardRate: 3 * time.Second, 1 << 30: maxRation} {
		if got := slowHeight(1, bytes, 0b0111).rationedUntil(suspect).Sub(start); got != want {
			t.Errorf("%d bytes: rationed for %v, not %v", bytes, got, want)
		}
	}
}

func TestSuspensionsGrowAndAreForgiven(t *testing.T) {
	o, now := new(origins), start
	suspend := func() time.Duration {
		o.suspend(suspect, now, time.Hour)
		length := o.records[suspect].suspendedUntil.Sub(now)
		now = now.Add(length)
		return length
	}
	for want := firstSuspension; want < 100*longestSuspension; want *= 4 {
		if got := suspend(); got != min(want, longestSuspension) || o.records[suspect].lag != maxLag {
			t.Fatalf("suspended for %v, with a lag of %v", got, o.records[suspect].lag)
		}
	}
	if now = now.Add(longestSuspension + 1); suspend() != firstSuspension {
		t.Error("it is never forgiven")
	}
}
