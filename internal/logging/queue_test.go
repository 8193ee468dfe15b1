package logging

import (
	"io"
	"log/slog"
	"strings"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p/gologshim"
)

func TestABlockedLogLosesLinesAndSaysSo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		reader, writer := io.Pipe()
		log, q, release := Detach(slog.New(slog.NewTextHandler(writer, nil)))
		log.Info("line")
		synctest.Wait()
		for range maxQueued + 3 {
			log.Info("line")
		}
		if q.Lost() != 3 || !strings.Contains(q.Trouble(time.Minute), "3 in all") {
			t.Errorf("%d are lost: %s", q.Lost(), q.Trouble(time.Minute))
		}
		release() // returns, though nobody reads
		go func() { <-q.done; _ = writer.Close() }()
		text, _ := io.ReadAll(reader)
		if strings.Count(string(text), "msg=line") != maxQueued+1 || !strings.HasSuffix(string(text), "lines=3 cause=\"it is too slow\"\n") {
			t.Errorf("the log ends %q", text[len(text)-200:])
		}
	})
}

// A disk takes so many bytes more.
type disk struct {
	mu   sync.Mutex
	room int
	text strings.Builder
}

func (d *disk) Write(p []byte) (int, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	n, _ := d.text.Write(p[:min(len(p), d.room)])
	if d.room -= n; n < len(p) {
		return n, syscall.ENOSPC
	}
	return n, nil
}

func TestAFullDiskIsToldOfOnceThereIsRoom(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := &disk{room: 5}
		log, err := Setup(d, "info", "text")
		if err != nil {
			t.Fatal(err)
		}
		defer log.Close()
		log.Info("torn")
		gologshim.Logger("swarm2").Error("lost")
		synctest.Wait()
		if _, q, _ := Detach(log.With("node", "alice")); q.Lost() != 2 {
			t.Errorf("%d are lost", q.Lost())
		}
		d.mu.Lock()
		d.room = 1000
		d.mu.Unlock()
		time.Sleep(5 * retryEvery) // of the bubble's clock
		synctest.Wait()
		if text := d.text.String(); !strings.HasPrefix(text, "time=\ntime=") || strings.Count(text, `lines=2 cause="no space left`) != 1 {
			t.Errorf("the log is %q", text)
		}
	})
}
