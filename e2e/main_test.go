package e2e

import (
	"bytes"
	"context"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/coincide-bft/coincide/internal/ports"
)

// patience bounds each wait. It is generous, for a machine that is heavily loaded.
const patience = 2 * time.Minute

// program is the path of the binary, which is built once.
var program string

func TestMain(m *testing.M) {
	dir, err := os.MkdirTemp("", "coincide-e2e-")
	if err != nil {
		panic(err)
	}
	defer os.RemoveAll(dir) //nolint:errcheck // it is temporary
	program = filepath.Join(dir, "coincide")
	if out, err := exec.Command("go", "build", "-buildvcs=false", "-o", program, "../cmd/coincide").CombinedOutput(); err != nil {
		panic(fmt.Sprintf("building the program: %v\n%s", err, out))
	}
	m.Run()
}

// listSources shows the go tool that a cached result depends on the program's source.
var listSources = sync.OnceValue(func() error {
	return filepath.WalkDir("..", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && (path == "../.git" || path == "../dist") && entry.IsDir() {
			return fs.SkipDir
		}
		return err
	})
})

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(50 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// A desk is a test's folder, in which it runs commands.
type desk struct {
	t    *testing.T
	dir  string
	base int // of its ports
	env  []string
}

func newDesk(t *testing.T) *desk {
	t.Helper()
	check(t, listSources())
	env := slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "COINCIDE") || strings.HasPrefix(v, "GOLOG_") })
	env = append(env, "PATH="+filepath.Dir(program)+":"+os.Getenv("PATH"), "no_proxy=*", "NO_PROXY=*")
	block, err := ports.Claim()
	check(t, err)
	t.Cleanup(block.Release)
	return &desk{t, t.TempDir(), block.Base, env}
}

func (d *desk) path(name string) string { return filepath.Join(d.dir, name) }

func (d *desk) read(name string) string {
	d.t.Helper()
	data, err := os.ReadFile(d.path(name))
	check(d.t, err)
	return string(data)
}

func (d *desk) write(name, text string) {
	d.t.Helper()
	check(d.t, os.WriteFile(d.path(name), []byte(text), 0o600))
}

// command gives a program a process group of its own, which is killed when ctx ends. It
// runs at a low priority, or many nodes would starve the tests of other packages.
func (d *desk) command(ctx context.Context, name string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, "nice", append([]string{"-n", "8", name}, args...)...)
	cmd.Dir, cmd.Env = d.dir, d.env
	ownGroup(cmd)
	cmd.WaitDelay = 10 * time.Second
	return cmd
}

// try runs a program to its end. It works in a test's clean-up too.
func (d *desk) try(name string, args ...string) (stdout, stderr string, status int) {
	d.t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	var out, errOut bytes.Buffer
	cmd := d.command(ctx, name, args...)
	cmd.Stdout, cmd.Stderr = &out, &errOut
	if err := cmd.Run(); cmd.ProcessState == nil {
		d.t.Fatal(err)
	}
	return out.String(), errOut.String(), cmd.ProcessState.ExitCode()
}

func (d *desk) run(name string, args ...string) string {
	d.t.Helper()
	stdout, stderr, status := d.try(name, args...)
	if status != 0 {
		d.t.Fatalf("%s %v: status %d\n%s%s", name, args, status, stdout, stderr)
	}
	return stdout
}

// coincide runs a command line whose arguments have no spaces.
func (d *desk) coincide(format string, args ...any) string {
	d.t.Helper()
	return d.run(program, strings.Fields(fmt.Sprintf(format, args...))...)
}

// fails expects a command line to exit with 1, and to say each of parts.
func (d *desk) fails(line string, parts ...string) {
	d.t.Helper()
	_, stderr, status := d.try(program, strings.Fields(line)...)
	if status != 1 || slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(stderr, part) }) {
		d.t.Errorf("%s: status %d, stderr %q; want 1 and %q", line, status, stderr, parts)
	}
}
