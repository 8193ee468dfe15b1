package blockstore

import (
	"os"
	"testing"
)

func FuzzBlockFile(f *testing.F) {
	stored := &files{dir: f.TempDir()}
	record := must(stored.write(1, []byte("block"), []byte("results")))
	f.Add(must(os.ReadFile(stored.path(1))))
	f.Fuzz(func(t *testing.T, content []byte) {
		if err := os.WriteFile(stored.path(1), content, 0o600); err != nil {
			t.Fatal(err)
		}
		for part, want := range map[byte]string{partBlock: "block", partResults: "results"} {
			if got, err := stored.read(1, record, part); err == nil && string(got) != want {
				t.Errorf("damage turns %q into %q", want, got)
			}
		}
	})
}
