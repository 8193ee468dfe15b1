// Package release takes the released source from git history, and builds it and the
// working tree, so that the two can be compared.
package release

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

// Commit is the release that every later one must stay compatible with.
const Commit = "02fe6ae8d1596c88bfdc493ca0165be3c8b938f5"

// A Version is a source tree, and the coincide program that was built from it.
type Version struct {
	Name    string
	Source  string
	Program string
}

// Build builds the release and the working tree of the clone that holds the working
// directory. The programs go into dir.
func Build(ctx context.Context, dir string) (released, current Version, err error) {
	root, err := Output(ctx, "", "git", "rev-parse", "--show-toplevel")
	if err != nil {
		return released, current, fmt.Errorf("run this in a git clone of Coincide: %w", err)
	}
	current = Version{"current", strings.TrimSpace(root), filepath.Join(dir, "coincide-current")}
	released = Version{Name: "released", Program: filepath.Join(dir, "coincide-released")}
	if released.Source, err = export(ctx, current.Source); err != nil {
		return released, current, err
	}
	for _, v := range []Version{released, current} {
		if _, err := Output(ctx, v.Source, "go", "build", "-buildvcs=false", "-o", v.Program, "./cmd/coincide"); err != nil {
			return released, current, fmt.Errorf("build the %s program: %w", v.Name, err)
		}
	}
	return released, current, nil
}

// export returns a folder with the release's source. It is kept in the user's cache,
// because Go reuses what it has compiled only for the same path.
func export(ctx context.Context, clone string) (string, error) {
	if _, err := Output(ctx, clone, "git", "cat-file", "-e", Commit+"^{commit}"); err != nil {
		return "", fmt.Errorf("the release is not in this clone's history; try git fetch --unshallow: %w", err)
	}
	cache, err := os.UserCacheDir()
	if err != nil {
		return "", err
	}
	source := filepath.Join(cache, "coincide-release-"+Commit)
	if exists(source) {
		return source, nil
	}
	if err := os.MkdirAll(cache, 0o700); err != nil {
		return "", err
	}
	stage, err := os.MkdirTemp(cache, "coincide-export-")
	if err != nil {
		return "", err
	}
	defer os.RemoveAll(stage) //nolint:errcheck // it is temporary
	if _, err := Output(ctx, clone, "git", "archive", "--prefix=source/", "-o", filepath.Join(stage, "source.tar"), Commit); err != nil {
		return "", err
	}
	if _, err := Output(ctx, stage, "tar", "-xf", "source.tar"); err != nil {
		return "", err
	}
	if err := os.Rename(filepath.Join(stage, "source"), source); err != nil && !exists(source) { // another run may be first
		return "", err
	}
	return source, nil
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

// Output runs a program in dir, and returns what it printed. An error has its complaints.
func Output(ctx context.Context, dir, program string, args ...string) (string, error) {
	var stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Dir, cmd.Stderr = dir, &stderr
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("%.200s: %w\n%s", cmd, err, bytes.TrimSpace(stderr.Bytes()))
	}
	return string(out), nil
}
