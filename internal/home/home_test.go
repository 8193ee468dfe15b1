package home

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/keystore"
	"github.com/coincide-bft/coincide/sortition"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err error, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if err == nil || !strings.Contains(err.Error(), part) {
			t.Errorf("got the error %v, want one with %q", err, part)
		}
	}
}

func newHome(t *testing.T) *Home {
	return must(Create(t.TempDir(), "alice", must(keystore.Generate(rand.Reader)), nil, DefaultConfig()))
}

func newGenesis(n int, policy sortition.Policy) *chain.Genesis {
	cards := make([]chain.Card, n)
	for i := range cards {
		cards[i] = must(chain.NewCard(fmt.Sprint("m", i), must(keystore.Generate(rand.Reader))))
	}
	return must(chain.NewGenesis(cards, chain.GenesisOptions{Policy: policy}))
}

func TestCreateOverwritesNothing(t *testing.T) {
	keys := must(keystore.Generate(rand.Reader))
	for _, entry := range []string{"keys/member.key", "data/FORMAT", ConfigFile, CardFile} {
		dir := t.TempDir()
		path := filepath.Join(dir, entry)
		check(t, os.MkdirAll(filepath.Dir(path), 0o700))
		check(t, os.WriteFile(path, []byte("precious"), 0o600))
		if _, err := Create(dir, "alice", keys, nil, DefaultConfig()); !errors.Is(err, fs.ErrExist) {
			t.Errorf("over %s: %v", entry, err)
		}
		if string(must(os.ReadFile(path))) != "precious" || len(must(os.ReadDir(dir))) != 1 {
			t.Errorf("over %s: the folder has changed", entry)
		}
	}
}

func TestCreateTakesAFreshVolume(t *testing.T) {
	dir := t.TempDir()
	check(t, os.MkdirAll(filepath.Join(dir, DataDir, "lost+found"), 0o700))
	h := must(Create(dir, "alice", must(keystore.Generate(rand.Reader)), nil, DefaultConfig()))
	if mode := must(os.Stat(h.Path(ConfigFile))).Mode().Perm(); mode != 0o600 || h.HasData() {
		t.Errorf("the config has mode %v; HasData is %v", mode, h.HasData())
	}
}

func TestJoinAddsPeersAndKeepsComments(t *testing.T) {
	g, trust := newGenesis(1, sortition.Policy{}), &chain.Checkpoint{Height: 7, Hash: chain.Hash{1}}
	for _, config := range []string{
		"# mine",
		"# mine\r\nPEERS=[] # mine\r\n'trust' = '' # mine\r\n",
		"peers = ['" + peerAt(1) + "'] # mine ]\nmdns = true",
		"peers = [ # mine\n  '" + peerAt(1) + "' # mine, too\n  # mine\n]\n",
		"# peers = [] mine\npeers = [\n]",
	} {
		h := newHome(t)
		check(t, os.WriteFile(h.Path(ConfigFile), []byte(config), 0o600))
		want := must(Open(h.Dir)).Config
		want.Peers, want.Trust = []string{peerAt(1), peerAt(2), peerAt(3)}, trust.String()

		check(t, must(Open(h.Dir)).Join(g, []string{peerAt(1), peerAt(2), peerAt(2)}, trust))
		check(t, must(Open(h.Dir)).Join(g, []string{peerAt(3), peerAt(1)}, nil))

		got, text := must(Open(h.Dir)).Config, string(must(os.ReadFile(h.Path(ConfigFile))))
		slices.Sort(got.Peers)
		if !reflect.DeepEqual(got, want) || strings.Count(text, "mine") != strings.Count(config, "mine") {
			t.Errorf("%q became %q", config, text)
		}
	}
}

func TestJoinChangesTheChainOnlyWithoutData(t *testing.T) {
	h, first, second := newHome(t), newGenesis(1, sortition.Policy{}), newGenesis(1, sortition.Policy{})
	_, err := h.Genesis()
	wantError(t, err, GenesisFile, "coincide join")
	check(t, h.Join(first, nil, &chain.Checkpoint{Height: 1}))
	check(t, h.Join(second, nil, nil))
	if must(h.Genesis()).ID() != second.ID() || h.Config.Trust != "" {
		t.Fatalf("the home kept its first chain, or that chain's trusted block %q", h.Config.Trust)
	}

	check(t, must(h.OpenData(second)).Close())
	wantError(t, h.Join(first, []string{peerAt(1)}, nil), first.ID().String(), second.ID().String())
	if must(h.Genesis()).ID() != second.ID() || len(must(Open(h.Dir)).Config.Peers) != 0 {
		t.Error("a refused join changed the home")
	}
	check(t, os.Remove(h.Path(GenesisFile)))
	wantError(t, h.Join(first, nil, nil), second.ID().String())
	check(t, h.Join(second, nil, nil))
}

func TestGenesisWeakerThanItsWordIsRefused(t *testing.T) {
	g := newGenesis(64, sortition.Policy{Faulty: sortition.FaultyCount(3), Security: 10})
	if !g.Committee.Sampled() {
		t.Fatalf("%+v is not sampled", g.Committee)
	}
	honest, boastful := filepath.Join(t.TempDir(), "honest.json"), filepath.Join(t.TempDir(), "boastful.json")
	check(t, WriteGenesis(honest, g))
	must(ReadGenesis(honest))
	g.Policy.Security = 20
	check(t, WriteGenesis(boastful, g))
	_, err := ReadGenesis(boastful)
	wantError(t, err, boastful, "committee", "2^-20")
}

func TestBoundSeatsAreMeasuredAsSuch(t *testing.T) {
	g, path := newGenesis(64, sortition.Policy{Faulty: sortition.FaultyCount(3), Security: 10}), filepath.Join(t.TempDir(), GenesisFile)
	g.Committee = must(sortition.Plan(64, g.Policy))
	check(t, WriteGenesis(path, g))
	_, err := ReadGenesis(path)
	wantError(t, err, path, "committee", "2^-10")
}
