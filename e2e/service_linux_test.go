package e2e

import (
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
)

const serviceID = 54321 // of its user and its group

var asService = []string{"setpriv", fmt.Sprint("--reuid=", serviceID), fmt.Sprint("--regid=", serviceID), "--clear-groups"}

// newService has root make a chain of one, in an empty home that is a service user's.
func newService(t *testing.T, initFlags string) *process {
	t.Helper()
	if _, err := exec.LookPath(asService[0]); err != nil || os.Geteuid() != 0 {
		t.Skip("it takes root and setpriv to act as another user")
	}
	d := newDesk(t)
	for _, path := range []string{d.dir, filepath.Dir(d.dir), filepath.Dir(program), program} {
		check(t, os.Chmod(path, 0o755))
	}
	p := d.seat(0, "home")
	p.launcher = asService
	check(t, os.Mkdir(d.path(p.home), 0o700))
	check(t, os.Chown(d.path(p.home), serviceID, serviceID))
	d.write("phrase", "open sesame\n")
	d.coincide("init --home home %s %s", initFlags, strings.Join(p.portFlags(), " "))
	d.coincide("genesis --out genesis.json home/member.json")
	d.coincide("join --home home --genesis genesis.json")
	return p
}

func (p *process) wantServiceOwns(dir string) {
	p.t.Helper()
	check(p.t, filepath.Walk(p.path(dir), func(path string, info fs.FileInfo, err error) error {
		if err == nil && info.Sys().(*syscall.Stat_t).Uid != serviceID {
			p.t.Errorf("%s is not the service's", path)
		}
		return err
	}))
}

func (p *process) refusesToStart(parts ...string) {
	p.t.Helper()
	_, stderr, status := p.try(asService[0], slices.Concat(asService[1:], []string{program, "run", "--home", p.home})...)
	if status != 1 || slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(stderr, part) }) {
		p.t.Errorf("status %d, stderr %q; want 1 and %q", status, stderr, parts)
	}
}

func TestRootWorksOnTheHomeOfAService(t *testing.T) {
	t.Parallel()
	p := newService(t, "")
	p.launcher = nil // someone tries it out with sudo
	startAll(p)
	p.commit("as root")
	first := p.block(1).Hash()
	p.stop(syscall.SIGTERM)
	p.coincide("join --home home --trust 1 %v", first)
	p.coincide("backup --home home --out backups/monday")
	p.wantServiceOwns("home")
	p.wantServiceOwns("backups")

	check(t, os.RemoveAll(p.path("home/data")))
	check(t, os.Mkdir(p.path("home/data"), 0o700))
	p.coincide("restore --home home --from backups/monday")
	p.wantServiceOwns("home")
	p.launcher = asService
	startAll(p)
	p.commit("as the service")
	p.fails("backup --home home --out closed", "permission denied", "its user")
	p.stop(syscall.SIGTERM)

	check(t, os.Chown(p.path("home/config.toml"), 0, 0))
	p.refusesToStart("chown -R 54321:54321 home/config.toml")
}

func TestKeysMountedByAPlatform(t *testing.T) {
	t.Parallel()
	p := newService(t, "")
	p.run("bash", "-ec", `mkdir -p secret/..2026; mv home/keys/member.key secret/..2026; rmdir home/keys; mv secret home/keys; cd home/keys
		ln -s ..2026 ..data; ln -s ..data/member.key member.key; chown 0:54321 member.key; chmod 440 member.key; chmod 555 . ..2026`)
	check(t, os.Remove(p.path("home/member.json")))
	p.coincide("join --home home") // root reads such a key too
	startAll(p)
	p.commit("hello")
	p.stop(syscall.SIGTERM)

	key := p.path("home/keys/member.key")
	check(t, os.Chmod(key, 0o444))
	p.refusesToStart("open to other users", "chmod 440 home/keys/member.key")
	check(t, os.Chmod(key, 0o640))
	check(t, os.Chown(key, serviceID, serviceID+1))
	p.refusesToStart("group 54322", "chmod 600 home/keys/member.key")
}

// Linux does not let the service open root's pipe by its name.
func TestPassphraseFromAnotherUsersPipe(t *testing.T) {
	t.Parallel()
	p := newService(t, "--passphrase-file phrase")
	p.launcher = slices.Concat([]string{"bash", "-c", `exec "$@" 7< <(cat phrase)`, "bash"}, asService)
	p.start("--passphrase-file", "/dev/fd/7")
	p.status()
}
