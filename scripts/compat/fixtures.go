package main

import (
	"context"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"slices"

	"github.com/coincide-bft/coincide/scripts/internal/release"
)

// fixturesPath has what the release stored. Package e2e's tests open it.
const fixturesPath = "e2e/testdata/format1"

func compareFixtures(_ context.Context, released, current release.Version) (breaks []string, err error) {
	was, err := readFixtures(released.Source)
	if err != nil {
		return nil, err
	}
	now, err := readFixtures(current.Source)
	if err != nil {
		return nil, err
	}
	for _, path := range slices.Sorted(maps.Keys(was)) {
		if content, kept := now[path]; !kept {
			breaks = append(breaks, "gone: "+path)
		} else if content != was[path] {
			breaks = append(breaks, "changed: "+path)
		}
		delete(now, path)
	}
	for _, path := range slices.Sorted(maps.Keys(now)) {
		breaks = append(breaks, "added: "+path)
	}
	return breaks, nil
}

// readFixtures returns each file's content by its path.
func readFixtures(source string) (map[string]string, error) {
	tree, files := os.DirFS(source), map[string]string{}
	if err := fs.WalkDir(tree, fixturesPath, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		content, err := fs.ReadFile(tree, path)
		files[path] = string(content)
		return err
	}); err != nil {
		return nil, fmt.Errorf("in %s: %w", source, err)
	}
	return files, nil
}
