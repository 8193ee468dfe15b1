// Package backup carries a request for a backup from the command line to a running node.
package backup

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"sync"
	"syscall"
	"time"
)

// A running node takes requests for a backup on a socket in its data folder. A request
// names a path to write to, so it is for the folder's owner alone, and not for HTTP.
const (
	socketName         = "backup.sock"
	maxSocketPathBytes = 103 // the least of Linux, macOS and the BSDs
	maxBackupMessage   = 64 << 10
	backupRequestWait  = 2 * time.Second
)

type backupRequest struct {
	Dir string `json:"dir"`
}

type backupAnswer struct {
	Height uint64 `json:"height"`
	Error  string `json:"error"`
}

// atSocket calls use with a name for the socket that is short enough to bind or dial.
func atSocket[T any](dataDir string, use func(network, path string) (T, error)) (T, error) {
	path := filepath.Join(dataDir, socketName)
	if len(path) <= maxSocketPathBytes {
		return use("unix", path)
	}
	for _, shorten := range []func(string) (string, func(), error){byDescriptor, byLink} {
		if dir, release, err := shorten(dataDir); err == nil {
			defer release()
			return use("unix", filepath.Join(dir, socketName))
		}
	}
	var none T
	return none, fmt.Errorf("%s is longer than the %d bytes that a socket's path may be, and no link to it can be made in %s: give the home a shorter path",
		path, maxSocketPathBytes, os.TempDir())
}

// byDescriptor names a folder through /proc, where there is one. That needs no place to write.
func byDescriptor(dir string) (name string, release func(), err error) {
	f, err := os.Open(dir)
	if err != nil {
		return "", nil, err
	}
	name = fmt.Sprint("/proc/self/fd/", f.Fd())
	if _, err := os.Stat(name); err != nil {
		return "", nil, errors.Join(err, f.Close())
	}
	return name, func() { _ = f.Close() }, nil
}

// byLink names a folder through a link in a private temporary one.
func byLink(dir string) (name string, release func(), err error) {
	if dir, err = filepath.Abs(dir); err != nil {
		return "", nil, err
	}
	parent := os.TempDir()
	if len(filepath.Join(parent, "4294967295", "d", socketName)) > maxSocketPathBytes {
		parent = "/tmp"
	}
	temp, err := os.MkdirTemp(parent, "")
	if err != nil {
		return "", nil, err
	}
	name = filepath.Join(temp, "d")
	if err := os.Symlink(dir, name); err != nil {
		return "", nil, errors.Join(err, os.Remove(temp))
	}
	return name, func() { _ = errors.Join(os.Remove(name), os.Remove(temp)) }, nil
}

// Source is a node that is open.
type Source interface {
	Height() uint64
	Backup(dir string) error
}

// Server answers requests, one at a time. Its zero value is ready to serve.
type Server struct {
	listener net.Listener // nil if there is no socket
	path     string
	serving  sync.WaitGroup
}

// Serve starts to serve a node, which holds the folder's lock: so a socket that is there
// already was left by one that was killed. If no socket can be made, it only logs that.
func (s *Server) Serve(n Source, dataDir string, log *slog.Logger) {
	s.path = filepath.Join(dataDir, socketName)
	_ = os.Remove(s.path) // if it stays, listening fails and says why
	var err error
	if s.listener, err = atSocket(dataDir, net.Listen); err == nil {
		s.listener.(*net.UnixListener).SetUnlinkOnClose(false) // its name may have been a passing one
		err = os.Chmod(s.path, 0o600)
	}
	if err != nil {
		s.Stop()
		log.Warn("a backup will need the node to be stopped", "error", err)
		return
	}
	s.serving.Go(func() {
		for {
			conn, err := s.listener.Accept()
			if errors.Is(err, net.ErrClosed) {
				return
			}
			if err != nil { // as when descriptors have run out
				time.Sleep(time.Second)
			} else if dir, err := answerBackup(n, conn); err != nil {
				log.Warn("a backup failed", "error", err)
			} else {
				log.Info("made a backup", "folder", dir)
			}
		}
	})
}

// Stop takes no more requests. It is called while the node still has the lock.
func (s *Server) Stop() {
	if s.listener != nil {
		_ = errors.Join(s.listener.Close(), os.Remove(s.path)) // the next start clears what is left
	}
}

// Wait returns when the last request has been answered. Closing the store ends one that is under way.
func (s *Server) Wait() { s.serving.Wait() }

func answerBackup(n Source, conn net.Conn) (dir string, err error) {
	defer conn.Close()
	if err := conn.SetReadDeadline(time.Now().Add(backupRequestWait)); err != nil {
		return "", err
	}
	var request backupRequest
	if err := json.NewDecoder(io.LimitReader(conn, maxBackupMessage)).Decode(&request); err != nil {
		return "", fmt.Errorf("reading the request: %w", err)
	}
	answer := backupAnswer{Height: n.Height()}
	if err = n.Backup(request.Dir); err != nil {
		answer.Error = err.Error()
		if errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.EROFS) {
			answer.Error += "; a running node writes the copy itself, so name a folder that its user may write to"
		}
	}
	return request.Dir, errors.Join(err, json.NewEncoder(conn).Encode(answer))
}

// Request has the node that runs on dataDir write a backup to out. It returns a height that the copy has reached.
func Request(ctx context.Context, dataDir, out string) (uint64, error) {
	out, err := filepath.Abs(out) // the node has another working folder
	if err != nil {
		return 0, err
	}
	conn, err := atSocket(dataDir, net.Dial)
	if err != nil {
		return 0, fmt.Errorf("%s is in use by a program that takes no requests (%w); stop it, or wait until its node has started", dataDir, err)
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	if err := json.NewEncoder(conn).Encode(backupRequest{out}); err != nil {
		return 0, err
	}
	var answer backupAnswer
	switch err := json.NewDecoder(io.LimitReader(conn, maxBackupMessage)).Decode(&answer); {
	case ctx.Err() != nil:
		return 0, fmt.Errorf("interrupted; the node goes on writing %s, and logs when it is done", out)
	case err != nil:
		return 0, fmt.Errorf("the node stopped before %s was complete: %w", out, err)
	case answer.Error != "":
		return 0, errors.New(answer.Error)
	}
	return answer.Height, nil
}
