package backup

import (
	"bytes"
	"encoding/json"
	"io"
	"net"
	"testing"
	"time"
)

// A tape is a connection that reads from one buffer and writes to another.
type tape struct {
	net.Conn
	in  io.Reader
	out bytes.Buffer
}

func (t *tape) Read(p []byte) (int, error)    { return t.in.Read(p) }
func (t *tape) Write(p []byte) (int, error)   { return t.out.Write(p) }
func (*tape) Close() error                    { return nil }
func (*tape) SetReadDeadline(time.Time) error { return nil }

// asked is a node that only notes the folders that it is given.
type asked []string

func (*asked) Height() uint64            { return 7 }
func (a *asked) Backup(dir string) error { *a = append(*a, dir); return nil }

func FuzzRequest(f *testing.F) {
	for _, seed := range []string{`{"dir":"copy"}` + "\n", `{"dir":"a"}{"dir":"b"}`, `{"dir":1}`, `{"dir":"`} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, request []byte) {
		var node asked
		conn := &tape{in: bytes.NewReader(request)}
		dir, err := answerBackup(&node, conn)
		if err != nil {
			if len(node)+conn.out.Len() > 0 {
				t.Fatalf("it made %q and answered %q, despite: %v", node, &conn.out, err)
			}
			return
		}
		var answer backupAnswer
		if err := json.Unmarshal(conn.out.Bytes(), &answer); err != nil || answer != (backupAnswer{Height: 7}) || len(node) != 1 || node[0] != dir {
			t.Fatalf("for %q it made %q, and answered %q", dir, node, &conn.out)
		}
	})
}
