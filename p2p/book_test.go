package p2p

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"
)

const (
	samplePeer = "12D3KooWD3eckifWpRn9wQpMG9R9hX3sD158z7EqHWmweQAJU5SA"
	sampleBook = `{"version": 1, "chain_id": "c0ffee", "peers": [
	{"id": "` + samplePeer + `", "addresses": ["/ip4/127.0.0.1/tcp/1"], "seen": "2026-01-01T00:00:00Z"}]}`
)

func TestRememberedPeersOutlastARestart(t *testing.T) {
	t.Parallel()
	c := newCast(t, 3)
	path := filepath.Join(t.TempDir(), "peers.json")
	first := c.start(0, c.members(2), Config{})
	n := c.start(1, c.members(2), Config{Peers: first.at(), AddressBook: path})
	eventually(t, "the book is written", func() bool { _, err := os.Stat(path); return err == nil })
	must(t, n.Close())

	// The second roster is an old one, which lacks the remembered peer.
	for role, roster := range map[Role]Roster{Member: c.members(2), Guest: {Members: c.ids[1:]}} {
		n = c.start(1, roster, Config{Listen: addrs(loopbackQUIC), AddressBook: path})
		eventually(t, "link", linked(first, n))
		if got := n.Role(first.self); got != role {
			t.Errorf("the remembered peer is a %s, want %s", got, role)
		}
		must(t, n.Close())
	}
}

func TestDamagedBookIsReportedAndReplaced(t *testing.T) {
	c := newCast(t, 2)
	for cause, text := range map[string]string{
		"unexpected end": sampleBook[:40],
		"version 2":      strings.Replace(sampleBook, `: 1`, `: 2`, 1),
		anotherChain:     strings.Replace(sampleBook, testChain, anotherChain, 1),
		"peer 1 needs":   strings.Replace(sampleBook, `"/ip4/127.0.0.1/tcp/1"`, "", 1),
		"multiaddr":      strings.Replace(sampleBook, "/ip4/", "/ip5/", 1),
	} {
		path := filepath.Join(t.TempDir(), "peers.json")
		must(t, os.WriteFile(path, []byte(text), 0o600))
		n := c.build(0, c.members(2), Config{AddressBook: path})
		if n.logs.count("level=WARN", "peers.json", cause) != 1 || len(n.book.recent(1)) > 0 {
			t.Errorf("%s: the book was used, or the log is %s", cause, &n.logs.text)
		}
		n.book.remember(c.ids[1], addrs(loopbackTCP), time.Now())
		must(t, n.Close())
		if got := openBook(path, testChain, n.log).addresses(c.ids[1]); len(got) != 1 {
			t.Errorf("%s: the new book has %v", cause, got)
		}
	}
}

func TestUnwritableBookIsReportedOnce(t *testing.T) {
	c := newCast(t, 2)
	n := c.build(0, c.members(2), Config{AddressBook: t.TempDir()})
	n.book.remember(c.ids[1], addrs(loopbackTCP), time.Now())
	n.book.save()
	n.book.save()
	if got := n.logs.count("cannot save"); got != 1 {
		t.Errorf("%d warnings, want 1", got)
	}
}

func TestBookAsEditorsSaveIt(t *testing.T) {
	want, err := parseBook([]byte(sampleBook), testChain)
	must(t, err)
	wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(sampleBook)
	must(t, err)
	for _, text := range []string{"\ufeff" + sampleBook, strings.ReplaceAll(sampleBook, "\n", "\r\n"), wide} {
		if got, err := parseBook([]byte(text), testChain); err != nil || fmt.Sprint(got) != fmt.Sprint(want) {
			t.Errorf("parseBook(%q) = %v, %v", text, got, err)
		}
	}
}

func FuzzParseBook(f *testing.F) {
	f.Add([]byte(sampleBook))
	f.Add([]byte(`{"version": 1, "chain_id": "c0ffee", "peers": [null, {"addresses": [null]}]}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		entries, _ := parseBook(data, testChain)
		for _, entry := range entries {
			if entry.ID.Validate() != nil || len(entry.Addresses) == 0 || len(entry.Addresses[0]) == 0 {
				t.Errorf("accepted %v", entry)
			}
		}
	})
}
