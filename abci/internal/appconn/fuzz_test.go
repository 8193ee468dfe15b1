package appconn

import (
	"bytes"
	"encoding/binary"
	"io"
	"net"
	"slices"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
)

func FuzzParseAddress(f *testing.F) {
	for _, seed := range []string{"127.0.0.1:26658", " TCP://[::1]:1 ", "unix://a.sock", "grpc+unix:///a", "grpc://localhost:65535", "tcp://localhost:080"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		a, err := ParseAddress(text)
		if err != nil {
			return
		}
		if again, err := ParseAddress(a.String()); err != nil || again != a || a.place == "" {
			t.Errorf("%#v comes back as %#v: %v", a, again, err)
		}
	})
}

// recording is a connection from which some bytes are read.
type recording struct {
	net.Conn
	in io.Reader
}

func (r recording) Read(p []byte) (int, error) { return r.in.Read(p) }

// claimsMuch reports whether a message claims more than a MiB. The reader would make room for up to
// 2 GiB, as it trusts the application.
func claimsMuch(data []byte) bool {
	for {
		length, n := binary.Uvarint(data)
		if n <= 0 || length > uint64(len(data)-n) {
			return length > 1<<20 && length <= maxAnswerBytes
		}
		data = data[n:][length:]
	}
}

func FuzzSocketAnswers(f *testing.F) {
	check, flush := abci.ToResponseCheckTx(&abci.ResponseCheckTx{Code: 1, Log: "log"}), abci.ToResponseFlush()
	for _, answers := range [][]*abci.Response{{check, flush}, {check, check, flush, flush}, {flush}, {check, abci.ToResponseException("no")}} {
		var data bytes.Buffer
		for _, r := range answers {
			if err := abci.WriteMessage(r, &data); err != nil {
				f.Fatal(err)
			}
		}
		f.Add(uint8(1), data.Bytes())
		f.Add(uint8(2), data.Bytes())
	}
	f.Fuzz(func(t *testing.T, asked uint8, data []byte) {
		if claimsMuch(data) {
			return
		}
		c := &socketClient{answers: make(chan []*abci.Response, 2)}
		c.owed.Store(int64(asked) + 1)
		if c.read(t.Context(), recording{in: bytes.NewReader(data)}) == nil || len(c.answers) > 1 {
			t.Fatalf("the end went unnoticed, or one call was answered %d times", len(c.answers))
		}
		if len(c.answers) == 0 {
			return
		}
		answers := <-c.answers
		if len(answers) != int(asked) || slices.ContainsFunc(answers, func(r *abci.Response) bool { return r.GetFlush() != nil || r.GetException() != nil }) {
			t.Errorf("%d requests got the answers %v", asked, answers)
		}
	})
}
