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

// promised are the packages that docs/embedding.md promises, with their subpackages.
var promised = []string{"node", "cli", "client", "kv", "testnet", "chain", "keystore", "sortition", "agreement"}

func compareGoAPI(ctx context.Context, released, current release.Version) (breaks []string, err error) {
	was, err := loadGoAPI(ctx, released.Source)
	if err != nil {
		return nil, err
	}
	now, err := loadGoAPI(ctx, current.Source)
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

// loadGoAPI returns those of the promised packages that another module can import.
func loadGoAPI(ctx context.Context, source string) (*apidiff.Module, error) {
	var patterns []string
	for _, dir := range promised {
		if _, err := os.Stat(filepath.Join(source, dir)); !errors.Is(err, fs.ErrNotExist) { // a release lacks later ones
			patterns = append(patterns, "./"+dir+"/...")
		}
	}
	mode := packages.NeedName | packages.NeedTypes | packages.NeedModule
	loaded, err := packages.Load(&packages.Config{Context: ctx, Dir: source, Mode: mode}, patterns...)
	if err != nil {
		return nil, fmt.Errorf("load the packages of %s: %w", source, err)
	}
	var module apidiff.Module
	for _, p := range loaded {
		if len(p.Errors) > 0 {
			return nil, fmt.Errorf("load the packages of %s: %w", source, p.Errors[0])
		}
		if p.Name != "main" && !slices.Contains(strings.Split(p.PkgPath, "/"), "internal") {
			adoptMovedTypes(p.Types)
			module.Path, module.Packages = p.Module.Path, append(module.Packages, p.Types)
		}
	}
	if len(module.Packages) == 0 {
		return nil, fmt.Errorf("%s has none of the promised packages", source)
	}
	return &module, nil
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
