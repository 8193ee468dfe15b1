package main

import (
	"context"
	"errors"
	"fmt"
	"go/types"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/exp/apidiff"
	"golang.org/x/tools/go/packages"

	"github.com/coincide-bft/coincide/scripts/internal/release"
)

// A module is a Go module of the repository, with those of its packages that are promised.
type module struct {
	dir      string
	patterns []string
}

// promised is what docs/embedding.md promises.
var promised = []module{
	{".", []string{
		"./node/...", "./cli/...", "./client/...", "./kv/...", "./testnet/...",
		"./chain/...", "./keystore/...", "./sortition/...", "./agreement/...",
	}},
	{"abci", []string{"."}},
}

func compareGoAPI(ctx context.Context, released, current release.Version) (breaks []string, err error) {
	for _, m := range promised {
		if m.dir != "." && missing(released.Source, m.dir) { // the module came later
			continue
		}
		found, err := m.compare(ctx, released, current)
		if err != nil {
			return nil, err
		}
		breaks = append(breaks, found...)
	}
	return breaks, nil
}

func missing(source, dir string) bool {
	_, err := os.Stat(filepath.Join(source, dir))
	return errors.Is(err, fs.ErrNotExist)
}

func (m module) compare(ctx context.Context, released, current release.Version) (breaks []string, err error) {
	was, err := m.load(ctx, released)
	if err != nil {
		return nil, err
	}
	now, err := m.load(ctx, current)
	if err != nil {
		return nil, err
	}
	if was.Path != now.Path { // apidiff lets a module move
		breaks = append(breaks, fmt.Sprintf("the module's path changed from %s to %s", was.Path, now.Path))
	}
	for _, change := range apidiff.ModuleChanges(was, now).Changes {
		if !change.Compatible {
			breaks = append(breaks, change.Message)
		}
	}
	return breaks, nil
}

// load returns those of the promised packages that another module can import.
func (m module) load(ctx context.Context, v release.Version) (*apidiff.Module, error) {
	source := filepath.Join(v.Source, m.dir)
	patterns := slices.DeleteFunc(slices.Clone(m.patterns), func(pattern string) bool {
		return missing(source, strings.TrimSuffix(pattern, "...")) // a release lacks later ones
	})
	mode := packages.NeedName | packages.NeedTypes | packages.NeedModule
	loaded, err := packages.Load(&packages.Config{Context: ctx, Dir: source, Mode: mode}, patterns...)
	if err != nil {
		return nil, fmt.Errorf("load the packages of %s: %w", source, err)
	}
	var api apidiff.Module
	for _, p := range loaded {
		if len(p.Errors) > 0 {
			return nil, fmt.Errorf("load the packages of %s: %w", source, p.Errors[0])
		}
		if p.Name != "main" && !slices.Contains(strings.Split(p.PkgPath, "/"), "internal") {
			adoptMovedTypes(p.Types)
			api.Path, api.Packages = p.Module.Path, append(api.Packages, p.Types)
		}
	}
	if len(api.Packages) == 0 {
		return nil, fmt.Errorf("%s has none of the promised packages", source)
	}
	return &api, nil
}

// adoptMovedTypes makes a type that has moved to package client, and left an alias, count as
// the package's own. Programs cannot tell the difference, but apidiff would call it another
// type without comparing its fields.
func adoptMovedTypes(p *types.Package) {
	for _, name := range p.Scope().Names() {
		alias, ok := p.Scope().Lookup(name).(*types.TypeName)
		if !ok || !alias.IsAlias() {
			continue
		}
		if moved, ok := types.Unalias(alias.Type()).(*types.Named); ok && moved.Obj().Pkg() != nil && moved.Obj().Pkg().Name() == "client" {
			*moved.Obj() = *types.NewTypeName(alias.Pos(), p, name, moved)
		}
	}
}
