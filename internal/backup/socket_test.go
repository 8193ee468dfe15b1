package backup

import (
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestLongSocketPathWithoutProc(t *testing.T) {
	dir := filepath.Join(t.TempDir(), strings.Repeat("long", 40))
	if err := os.Mkdir(dir, 0o700); err != nil {
		t.Fatal(err)
	}
	t.Setenv("TMPDIR", dir)
	short, release, err := byLink(dir)
	if err != nil {
		t.Fatal(err)
	}
	listener, err := net.Listen("unix", filepath.Join(short, socketName))
	if release(); err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	conn, err := atSocket(dir, net.Dial)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	if _, err := os.Lstat(filepath.Dir(short)); err == nil {
		t.Errorf("%s is left", short)
	}
}
