package main

import (
	"context"
	"errors"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/coincide-bft/coincide/scripts/internal/release"
)

// A tree is a version's files. One without content is left out.
type tree map[string]string

func (files tree) with(changes tree) tree {
	changed := maps.Clone(files)
	maps.Copy(changed, changes)
	return changed
}

func (files tree) write(t *testing.T) release.Version {
	t.Helper()
	dir := t.TempDir()
	for name, content := range files {
		if content == "" {
			continue
		}
		path := filepath.Join(dir, name)
		if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, []byte(content), 0o600)); err != nil {
			t.Fatal(err)
		}
	}
	return release.Version{Source: dir}
}

// wantBreak expects a line with the text, or no line if the text is empty.
func wantBreak(t *testing.T, breaks []string, err error, want string) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
	found := slices.ContainsFunc(breaks, func(line string) bool { return strings.Contains(line, want) })
	if found != (want != "") {
		t.Errorf("got %q, want %q", breaks, want)
	}
}

func TestGoAPI(t *testing.T) {
	const node = "package node\ntype Config struct{ Dir string }\ntype App interface{ Apply() }\nfunc Open(Config) {}\n"
	files := tree{"go.mod": "module example.com/m\ngo 1.26\n", "node/node.go": node}
	for _, dir := range []string{"testnet", "chain", "keystore", "sortition", "sortition/vrf", "agreement", "node/internal/part", "p2p"} {
		files[dir+"/a.go"] = "package " + filepath.Base(dir) + "\nfunc A() {}\n"
	}
	edit := func(from, to string) tree { return tree{"node/node.go": strings.Replace(node, from, to, 1)} }
	move := func(fields string) tree {
		return edit("type Config struct{ Dir string }", "import \"example.com/m/client\"\ntype Config = client.Config").
			with(tree{"client/a.go": "package client\ntype Config struct{ " + fields + " }\n"})
	}
	released := files.write(t)
	for name, c := range map[string]struct {
		changes tree
		want    string
	}{
		"a moved type":         {move("Dir string"), ""},
		"moved and changed":    {move("Home string"), "Config.Dir: removed"},
		"a new field":          {edit("Dir string", "Dir, Log string"), ""},
		"what is not promised": {tree{"p2p/a.go": "", "node/internal/part/a.go": ""}, ""},
		"a renamed field":      {edit("Dir", "Home"), "Config.Dir: removed"},
		"a new parameter":      {edit("Open(Config)", "Open(Config, int)"), "Open: changed"},
		"a wider interface":    {edit("Apply()", "Apply(); Close()"), "App.Close: added"},
		"a lost subpackage":    {tree{"sortition/vrf/a.go": ""}, "sortition/vrf: removed"},
		"another module path":  {tree{"go.mod": "module example.com/n\ngo 1.26\n"}, "path changed"},
	} {
		t.Run(name, func(t *testing.T) {
			breaks, err := compareGoAPI(t.Context(), released, files.with(c.changes).write(t))
			wantBreak(t, breaks, err, c.want)
		})
	}
	if _, err := compareGoAPI(t.Context(), files.with(edit("string", "unknown")).write(t), released); err == nil {
		t.Error("a release that does not compile passes")
	}
}

func TestABCIIsComparedOnceTheReleaseHasIt(t *testing.T) {
	const abci = "package abci\nimport \"example.com/m/cli\"\nfunc Remote() (app cli.App) { return }\n"
	without := tree{"go.mod": "module example.com/m\ngo 1.26\n", "cli/cli.go": "package cli\ntype App struct{}\n"}
	with := without.with(tree{
		"abci/go.mod":  "module example.com/m/abci\ngo 1.26\nrequire example.com/m v0.0.0\nreplace example.com/m => ../\n",
		"abci/abci.go": abci,
	})
	renamed := with.with(tree{"abci/abci.go": strings.Replace(abci, "Remote", "Far", 1)})
	for name, c := range map[string]struct {
		released, current tree
		want              string
	}{
		"a release without it": {without, with, ""},
		"no change":            {with, with, ""},
		"a renamed function":   {with, renamed, "Remote: removed"},
	} {
		t.Run(name, func(t *testing.T) {
			breaks, err := compareGoAPI(t.Context(), c.released.write(t), c.current.write(t))
			wantBreak(t, breaks, err, c.want)
		})
	}
	if _, err := compareGoAPI(t.Context(), with.write(t), without.write(t)); err == nil {
		t.Error("a tree that has lost the module passes")
	}
}

// program returns the help of a small program, whose one subcommand is set up by define.
func program(define func(add *cobra.Command)) helpFunc {
	return func(command []string) (string, error) {
		root, members := &cobra.Command{Use: "coincide"}, &cobra.Command{Use: "members", GroupID: "run"}
		add := &cobra.Command{Use: "add", Long: "  --home is no flag here", Example: "  other --home x", Run: func(*cobra.Command, []string) {}}
		root.AddGroup(&cobra.Group{ID: "run", Title: "Running:"})
		root.AddCommand(members)
		members.AddCommand(add)
		define(add)
		var out strings.Builder
		root.SetOut(&out)
		root.SetArgs(append(slices.Clone(command), "--help"))
		err := root.Execute()
		return out.String(), err
	}
}

func TestCommands(t *testing.T) {
	home := func(cmd *cobra.Command) { cmd.Flags().StringP("home", "d", "", "the `DIR`") }
	for name, c := range map[string]struct {
		define func(*cobra.Command)
		want   string
	}{
		"a new flag":        {func(cmd *cobra.Command) { home(cmd); cmd.Flags().Bool("force", false, "") }, ""},
		"an inherited flag": {func(cmd *cobra.Command) { cmd.Root().PersistentFlags().StringP("home", "d", "", "a `PATH`") }, ""},
		"a lost flag":       {func(*cobra.Command) {}, "gone: coincide members add --home VALUE"},
		"a lost letter":     {func(cmd *cobra.Command) { cmd.Flags().String("home", "", "") }, "gone: coincide members add -d VALUE"},
		"a lost value":      {func(cmd *cobra.Command) { cmd.Flags().BoolP("home", "d", false, "the home") }, "--home VALUE"},
		"a renamed command": {func(cmd *cobra.Command) { home(cmd); cmd.Use = "admit" }, "gone: coincide members add"},
	} {
		t.Run(name, func(t *testing.T) {
			breaks, err := compareHelp(program(home), program(c.define))
			wantBreak(t, breaks, err, c.want)
		})
	}
	for _, help := range []string{"", "Usage:\n  coincide\n\nOptions:\n  --help\n"} {
		if _, err := compareHelp(func([]string) (string, error) { return help, nil }, program(home)); err == nil {
			t.Errorf("the help %q passes", help)
		}
	}
}

const description = `{"openapi": "3.0.3", "paths": {"/v1/txs": {"post": {
	"parameters": [{"name": "wait", "in": "query", "schema": {"type": "string", "enum": ["commit"]}}],
	"requestBody": {"content": {"application/json": {"schema": {"type": "object", "properties": {"txs": {"type": "string"}}}}}},
	"responses": {"200": {"content": {"application/json": {"schema": {"type": "array", "items": {"$ref": "#/components/schemas/Receipt"}}}}}}
}}}, "components": {"schemas": {"Receipt": {"type": "object", "required": ["height"], "properties": {
	"height": {"type": "integer"}, "index": {"type": "number"}, "first": {"$ref": "#/components/schemas/Receipt"}
}}}}}`

func TestRoutes(t *testing.T) {
	released := tree{descriptionPath: description}.write(t)
	for name, c := range map[string]struct{ from, to, want string }{
		"a renamed schema":       {"Receipt", "Place", ""},
		"a new key":              {`"index":`, `"repeat": {"type": "boolean"}, "index":`, ""},
		"a new, optional object": {`"txs":`, `"options": {"type": "object", "required": ["fee"]}, "txs":`, ""},
		"a renamed route":        {"/v1/txs", "/v2/txs", "gone: POST /v1/txs"},
		"another method":         {"post", "put", "gone: POST /v1/txs"},
		"another status":         {"200", "201", "gone: POST /v1/txs answer 200"},
		"a renamed parameter":    {"wait", "until", "query parameter wait"},
		"a lost value":           {"commit", "final", "wait = commit"},
		"a renamed key":          {"index", "place", "answer 200 application/json [].index"},
		"a renamed request key":  {`"txs"`, `"all"`, "request application/json .txs"},
		"another type":           {"integer", "string", "[].height as integer"},
		"an optional answer":     {`["height"]`, `[]`, "[].height in every answer"},
		"a required parameter":   {`"in":`, `"required": true, "in":`, "newly required: POST /v1/txs query parameter wait"},
		"a required key":         {`"properties": {"txs"`, `"required": ["txs"], "properties": {"txs"`, "newly required: POST /v1/txs request"},
	} {
		t.Run(name, func(t *testing.T) {
			if !strings.Contains(description, c.from) {
				t.Fatalf("the description has no %s", c.from)
			}
			breaks, err := compareRoutes(t.Context(), released, tree{descriptionPath: strings.ReplaceAll(description, c.from, c.to)}.write(t))
			wantBreak(t, breaks, err, c.want)
		})
	}
}

func TestFixtures(t *testing.T) {
	const block, extra = fixturesPath + "/blocks/1.json", fixturesPath + "/LOCK"
	files := tree{block: "{}\n", fixturesPath + "/genesis.json": "{}"}
	for want, changes := range map[string]tree{
		"":                  {"e2e/testdata/format2/genesis.json": "{}"},
		"changed: " + block: {block: "{}\r\n"},
		"gone: " + block:    {block: ""},
		"added: " + extra:   {extra: "1"},
	} {
		breaks, err := compareFixtures(t.Context(), files.write(t), files.with(changes).write(t))
		wantBreak(t, breaks, err, want)
	}
}

func TestABreakOrAnErrorFailsTheRun(t *testing.T) {
	run := func(breaks []string, err error) error {
		compare := func(context.Context, release.Version, release.Version) ([]string, error) { return breaks, err }
		return runChecks(t.Context(), io.Discard, []check{{"a check", compare}}, release.Version{}, release.Version{})
	}
	if run(nil, nil) != nil || run([]string{"gone"}, nil) == nil || run(nil, io.EOF) == nil {
		t.Error("a run must fail just when a check finds a break, or cannot look")
	}
}
