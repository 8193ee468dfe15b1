package chain

import (
	"strings"
	"testing"
)

func FuzzRuleTexts(f *testing.F) {
	for _, seed := range []string{" OFF ", "0", "1h2m3.5s", "-1s", "", "0161000000020aFF", "abc"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		var drift, again Drift
		if drift.UnmarshalText([]byte(text)) == nil {
			if err := again.UnmarshalText([]byte(drift.String())); err != nil || again != drift || drift <= 0 && drift != DriftOff {
				t.Errorf("the drift %d comes back as %d: %v", drift, again, err)
			}
		}
		var extra ExtraRules
		if extra.UnmarshalText([]byte(text)) == nil {
			if written, err := extra.MarshalText(); err != nil || !strings.EqualFold(string(written), text) || len(extra) > maxExtraBytes {
				t.Errorf("the extra rules come back as %q: %v", written, err)
			}
		}
	})
}
