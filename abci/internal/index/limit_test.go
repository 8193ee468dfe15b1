package index

import (
	"slices"
	"strings"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
)

func TestASearchHasAtMostAMillionMatches(t *testing.T) {
	s := newShelf(t)
	const size = 50_000
	for range 1_000_000 / size {
		s.append(make([][]byte, size), slices.Repeat([]*abci.ExecTxResult{{}}, size)...)
	}
	s.catchUp()
	all := must(ParseQuery("tx.height > 0"))
	if found := must(s.Search(t.Context(), all)); len(found) != 1_000_000 {
		t.Errorf("found %d", len(found))
	}
	s.append([][]byte{nil}, &abci.ExecTxResult{})
	s.catchUp()
	if _, err := s.Search(t.Context(), all); err == nil || !strings.Contains(err.Error(), "narrow the search") {
		t.Errorf("one more gives %v", err)
	}
}
