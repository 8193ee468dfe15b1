package client

import (
	"bytes"
	"fmt"
	"slices"
	"testing"
)

func FuzzEvents(f *testing.F) {
	f.Add([]byte(": heartbeat\n\nid: 1\ndata: {}\n\nevent: error\r\ndata: {\"error\":\"pruned\",\"oldest\":3}\r\n\r\ndata: cut"))
	rewrite := func(stream []byte) (plain []byte) {
		for failed, data := range events(bytes.NewReader(stream)) {
			if failed {
				plain = append(plain, "event: error\n"...)
			}
			plain = fmt.Appendf(plain, "data: %s\r\n\r\n", data)
		}
		return plain
	}
	f.Fuzz(func(t *testing.T, stream []byte) {
		plain := rewrite(stream)
		if again := rewrite(plain); !bytes.Equal(again, plain) {
			t.Errorf("the events %q come back as %q", plain, again)
		}
		if cut := rewrite(slices.Concat(plain, []byte("data: cut off\n"))); !bytes.Equal(cut, plain) {
			t.Errorf("half an event was taken: %q", cut)
		}
	})
}
