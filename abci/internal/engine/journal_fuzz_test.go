package engine

import (
	"os"
	"path/filepath"
	"strconv"
	"testing"
)

func FuzzJournal(f *testing.F) {
	for _, seed := range []string{"", `committing-blind 7 "a b"` + "   \n", `idle 0 ""`, `finalizing 7 "cut`} {
		f.Add([]byte(seed))
	}
	path := filepath.Join(f.TempDir(), "journal")
	f.Fuzz(func(t *testing.T, data []byte) {
		reopen := func() (*journal, mark) {
			j, m, err := openJournal(path)
			if err != nil {
				t.Fatal(err)
			}
			t.Cleanup(func() { _ = j.file.Close() })
			return j, m
		}
		if err := os.WriteFile(path, data, 0o600); err != nil {
			t.Fatal(err)
		}
		j, m := reopen()
		if m.phase == "" {
			t.Fatal("the mark has no phase")
		}
		if len(strconv.Quote(string(m.instance))) > markBytes/2 { // no listener has so long a name
			return
		}
		j.instance, m.phase = m.instance, committing
		if err := j.note(m.phase, m.height); err != nil {
			t.Fatal(err)
		}
		if _, again := reopen(); again != m {
			t.Errorf("%+v comes back as %+v", m, again)
		}
	})
}
