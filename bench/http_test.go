package main

import (
	"bufio"
	"bytes"
	"encoding/json"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"
)

func TestAServedBlockCountsEachOriginsTransactions(t *testing.T) {
	l := newLedger(2)
	group := l.newGroup(3)
	l.issue(0, 0, group[:1])
	l.issue(1, 0, group[1:])
	served := must(json.Marshal(map[string][][]byte{"txs": append(group, group[0])}))
	heads, rest, err := cutTxs(served, fillerAt)
	if err != nil || string(rest) != `{"txs":[]}` {
		t.Fatalf("got %s, %v", rest, err)
	}
	l.commitServed(servedBlock{height: 1, heads: heads})
	if first, second := l.origins[0].committedIn(0, 1), l.origins[1].committedIn(0, 1); first != 1 || second != 2 {
		t.Errorf("got %d and %d", first, second)
	}
}

func TestAPairIsValidAndGivesItsHeadBack(t *testing.T) {
	l := newLedger(1)
	group := l.newGroup(100)
	l.issue(0, time.Hour, group)
	var pairs [][]byte
	var want []byte
	for _, tx := range group {
		pair := asPair(tx)
		if len(pair) != len(tx) || bytes.Count(pair, []byte("=")) != 1 || bytes.Contains(pair, []byte(":")) {
			t.Fatalf("the kvstore would not take %q as it is", pair)
		}
		pairs, want = append(pairs, pair), append(want, tx[:fillerAt]...)
	}
	if heads, err := pairHeads(must(json.Marshal(map[string][][]byte{"txs": pairs}))); err != nil || !bytes.Equal(heads, want) {
		t.Errorf("got %x, %v", heads, err)
	}
}

func FuzzCutTxs(f *testing.F) {
	for _, seed := range []string{`{"txs":[]}`, `{"error":"no"}`, `{"txs":["aGk="]}`, `{"txs":["` + strings.Repeat("A", 40) + `"],"x":[]}`} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, block []byte) {
		heads, rest, err := cutTxs(block, fillerAt)
		if err == nil && (len(heads)%fillerAt != 0 || !bytes.Contains(rest, []byte(`"txs":[]`)) || (len(heads) == 0) != bytes.Equal(rest, block)) {
			t.Errorf("got %q and %q", heads, rest)
		}
	})
}

func TestLinesAreSplitAcrossReads(t *testing.T) {
	lines := bufio.NewScanner(iotest.OneByteReader(strings.NewReader("id: 1\n\ndata: x\ncut of")))
	lines.Split(splitLinesOnce())
	var got []string
	for lines.Scan() {
		got = append(got, lines.Text())
	}
	if want := []string{"id: 1", "", "data: x"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}
