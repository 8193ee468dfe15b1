package cli

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"sync"
	"syscall"
	"time"

	"github.com/coincide-bft/coincide/node"
)

// A running node takes requests for a backup on a socket in its data folder. A request
// names a path to write to, so it is for the folder's owner alone, and not for HTTP.
const (
	backupSocket       = "backup.sock"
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
	path := filepath.Join(dataDir, backupSocket)
	if len(path) <= maxSocketPathBytes {
		return use("unix", path)
	}
	for _, shorten := range []func(string) (string, func(), error){byDescriptor, byLink} {
		if dir, release, err := shorten(dataDir); err == nil {
			defer release()
			return use("unix", filepath.Join(dir, backupSocket))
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
	if len(filepath.Join(parent, "4294967295", "d", backupSocket)) > maxSocketPathBytes {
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

type backupServer struct {
	listener net.Listener // nil if there is no socket
	path     string
	serving  sync.WaitGroup
}

// serveBackups serves an open node, which holds the folder's lock: so a socket that is
// there already was left by one that was killed.
func serveBackups(n *node.Node, cfg node.Config) *backupServer {
	s := &backupServer{path: filepath.Join(cfg.DataDir, backupSocket)}
	_ = os.Remove(s.path) // if it stays, listening fails and says why
	var err error
	if s.listener, err = atSocket(cfg.DataDir, net.Listen); err == nil {
		s.listener.(*net.UnixListener).SetUnlinkOnClose(false) // its name may have been a passing one
		err = os.Chmod(s.path, 0o600)
	}
	if err != nil {
		s.stop()
		cfg.Logger.Warn("a backup will need the node to be stopped", "error", err)
		return s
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
				cfg.Logger.Warn("a backup failed", "error", err)
			} else {
				cfg.Logger.Info("made a backup", "folder", dir)
			}
		}
	})
	return s
}

// stop takes no more requests. It is called while the node still has the lock.
func (s *backupServer) stop() {
	if s.listener != nil {
		_ = errors.Join(s.listener.Close(), os.Remove(s.path)) // the next start clears what is left
	}
}

func (s *backupServer) wait() { s.serving.Wait() }

func answerBackup(n *node.Node, conn net.Conn) (dir string, err error) {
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

func requestBackup(ctx context.Context, dataDir, out string) (uint64, error) {
	out, err := filepath.Abs(out) // the node has another working folder
	if err != nil {
		return 0, err
	}
	conn, err := atSocket(dataDir, net.Dial)
	if err != nil {
		return 0, fmt.Errorf("%s is in use by a program that takes no requests (%w); stop it, or have it call Node.Backup", dataDir, err)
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
