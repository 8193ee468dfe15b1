package atomicfile

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// checkOnly checks the file at path, and that nothing else is in its folder.
func checkOnly(t *testing.T, path, content string, perm fs.FileMode) {
	t.Helper()
	data, err := os.ReadFile(path)
	must(t, err)
	info, err := os.Stat(path)
	must(t, err)
	entries, err := os.ReadDir(filepath.Dir(path))
	must(t, err)
	if string(data) != content || info.Mode().Perm() != perm || len(entries) != 1 {
		t.Errorf("got %q with mode %v among %v, want %q with %v", data, info.Mode(), entries, content, perm)
	}
}

func TestOneOfManyCreatorsWins(t *testing.T) {
	withoutLinks := func(path string, data []byte, perm fs.FileMode) error { return write(path, data, perm, claim) }
	for _, create := range []func(string, []byte, fs.FileMode) error{Create, withoutLinks} {
		path := filepath.Join(t.TempDir(), "file")
		var results [8]error
		var group sync.WaitGroup
		for i := range results {
			group.Go(func() { results[i] = create(path, fmt.Append(nil, i), 0o640) })
		}
		group.Wait()
		winners := ""
		for i, err := range results {
			if err == nil {
				winners += fmt.Sprint(i)
			} else if !errors.Is(err, fs.ErrExist) {
				t.Error(err)
			}
		}
		checkOnly(t, path, winners, 0o640)
	}
}

func TestReplace(t *testing.T) {
	path := filepath.Join(t.TempDir(), "a", "b", "file")
	must(t, MkdirAll(filepath.Dir(path), 0o700))
	must(t, Replace(path, []byte("the first"), 0o644))
	checkOnly(t, path, "the first", 0o644)
	must(t, Replace(path, []byte("second"), 0o600))
	checkOnly(t, path, "second", 0o600)

	symlink := filepath.Join(t.TempDir(), "link")
	must(t, os.Symlink(path, symlink))
	must(t, Replace(symlink, []byte("third"), 0o600))
	checkOnly(t, path, "third", 0o600)
}

func TestErrorsNameTheFileAndLeaveNothing(t *testing.T) {
	dir := t.TempDir()
	must(t, os.Mkdir(filepath.Join(dir, "folder"), 0o700))
	for _, name := range []string{"folder", "missing/file"} {
		path := filepath.Join(dir, name)
		for _, err := range []error{Create(path, nil, 0o600), Replace(path, nil, 0o600)} {
			if err == nil || !strings.Contains(err.Error(), path) || strings.Contains(err.Error(), ".coincide-") {
				t.Errorf("%s: %v", name, err)
			}
		}
	}
	if entries, err := os.ReadDir(dir); err != nil || len(entries) != 1 {
		t.Errorf("left %v, %v", entries, err)
	}
}
