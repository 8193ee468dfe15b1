//go:build unix

package e2e

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/coincide-bft/coincide/node"
)

// startLoggingTo is start with another standard error, and every line that libp2p has.
func (p *process) startLoggingTo(log *os.File) {
	p.write(p.home+".log", "")
	cmd, ended := p.command(p.t.Context(), program, "run", "--home", p.home, "--log-level", "debug"), make(chan struct{})
	cmd.Stderr, cmd.Env = log, slices.Concat(cmd.Env, []string{"GOLOG_LOG_LEVEL=debug"})
	check(p.t, cmd.Start())
	check(p.t, log.Close())
	p.cmd, p.ended = cmd, ended
	go func() {
		defer close(ended)
		_ = cmd.Wait() // exit reads the status
	}()
}

// votesAndCountsItsLosses needs a chain that cannot do without p.
func (p *process) votesAndCountsItsLosses() {
	p.status()
	count := 0
	p.await("has lost lines", func(s node.Status) bool {
		count++
		p.wantAnswer("/v1/tx?wait=commit", fmt.Sprint(s.Height, count), http.StatusOK, "height")
		return s.Stats.LogLinesLost > 0 && strings.Contains(strings.Join(s.Warnings, ""), "the log has lost lines")
	})
	if _, metrics, _ := p.request("/metrics", ""); !strings.Contains(string(metrics), "\ncoincide_log_lines_lost_total{") {
		p.t.Errorf("the metrics are %s", metrics)
	}
}

// fullPipe returns a pipe that takes no more.
func fullPipe(t *testing.T) (reader, writer *os.File) {
	reader, writer, err := os.Pipe()
	check(t, err)
	t.Cleanup(func() { _ = reader.Close() })
	fd := int(writer.Fd())
	check(t, syscall.SetNonblock(fd, true))
	for err == nil {
		_, err = syscall.Write(fd, []byte("\n"))
	}
	check(t, syscall.SetNonblock(fd, false))
	return reader, writer
}

func TestANodeOutlivesItsLog(t *testing.T) {
	t.Parallel()
	for name, open := range map[string]func(*testing.T) *os.File{
		"unread pipe": func(t *testing.T) *os.File {
			_, writer := fullPipe(t)
			return writer
		},
		"closed pipe": func(t *testing.T) *os.File {
			reader, writer := fullPipe(t)
			check(t, reader.Close())
			return writer
		},
		"full disk": func(t *testing.T) *os.File {
			full, err := os.OpenFile("/dev/full", os.O_WRONLY, 0)
			if err != nil {
				t.Skip(err)
			}
			return full
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			_, nodes := newNetwork(t, 2)
			p := nodes[0]
			p.startLoggingTo(open(t))
			startAll(nodes[1])
			p.status()
			p.signal(syscall.SIGHUP)
			p.signal(syscall.SIGTTOU)
			p.votesAndCountsItsLosses()
			p.stop(syscall.SIGTERM)
		})
	}
}

func TestALogThatIsReadAgainTellsOfItsLoss(t *testing.T) {
	t.Parallel()
	_, nodes := newNetwork(t, 1)
	p := nodes[0]
	reader, writer := fullPipe(t)
	p.startLoggingTo(writer)
	p.votesAndCountsItsLosses()
	log, err := os.Create(p.path(p.home + ".log"))
	check(t, err)
	defer log.Close()
	copied := make(chan error, 1)
	go func() { _, err := io.Copy(log, reader); copied <- err }()
	p.awaitLog("the log works again, and has lost lines")
	p.stop(syscall.SIGTERM)
	check(t, <-copied)
}

func TestAFailureEndsANodeWhoseLogIsBlocked(t *testing.T) {
	t.Parallel()
	_, nodes := newNetwork(t, 1)
	p := nodes[0]
	p.configure("http_cert = 'missing.pem'\nhttp_key = 'missing.pem'")
	_, writer := fullPipe(t)
	if p.startLoggingTo(writer); p.exit() != 1 {
		t.Errorf("it exited with %d", p.exit())
	}
}
