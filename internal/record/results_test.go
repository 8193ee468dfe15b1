package record

import (
	"math"
	"reflect"
	"testing"

	"github.com/coincide-bft/coincide/chain"
)

func TestResultsComeBack(t *testing.T) {
	want := []*chain.Result{{Data: []byte{}}, nil, {Code: math.MaxUint32, Data: make([]byte, chain.MaxResultBytes)}}
	data := EncodeResults(want)
	if got, err := ParseResults(data); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, %v", got, err)
	}
	for _, cut := range []int{0, 1, 4, len(data) - 1} {
		if _, err := ParseResults(data[:cut]); err == nil {
			t.Errorf("the first %d bytes pass", cut)
		}
	}
}

func FuzzParseResults(f *testing.F) {
	f.Add(EncodeResults([]*chain.Result{nil, {Code: 3, Data: []byte("no")}}))
	f.Fuzz(func(t *testing.T, data []byte) {
		results, err := ParseResults(data)
		if err != nil {
			return
		}
		if again, err := ParseResults(EncodeResults(results)); err != nil || !reflect.DeepEqual(again, results) {
			t.Errorf("%v came back as %v, %v", results, again, err)
		}
	})
}
