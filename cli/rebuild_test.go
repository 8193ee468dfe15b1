package cli

import (
	"errors"
	"os"
	"strings"
	"testing"
)

func TestAHomeIsRebuiltFromKeysAndConfig(t *testing.T) {
	twoFounders(t)
	succeeds(t, "init --home carol")
	for name, flags := range map[string]string{"alice": "", "carol": " --name carol"} {
		dir := "new-" + name
		if err := errors.Join(os.Mkdir(dir, 0o700), os.Rename(name+"/keys", dir+"/keys")); err != nil {
			t.Fatal(err)
		}
		line := "join --genesis genesis.json --home " + dir + flags
		refused(t, line, exitFailed, "config.toml", "beside its keys")
		putFile(t, dir+"/config.toml", fileText(t, name+"/config.toml"))
		if out := succeeds(t, line); !strings.Contains(out, "role     "+name+" is") || fileText(t, dir+"/member.json") != fileText(t, name+"/member.json") {
			t.Errorf("%s: %s", name, out)
		}
		loadedHome(t, dir)
	}
}

func TestEncryptedKeysJoinWithoutACard(t *testing.T) {
	twoFounders(t)
	t.Setenv(passphraseEnv, "open sesame\n")
	succeeds(t, "init --home carol")
	t.Setenv(passphraseEnv, "")
	card := fileText(t, "carol/member.json")
	if err := os.Remove("carol/member.json"); err != nil {
		t.Fatal(err)
	}
	if out := succeeds(t, "join --home carol --genesis genesis.json"); !strings.Contains(out, "keys are encrypted") {
		t.Errorf("got %s", out)
	}
	putFile(t, "passphrase", "\ufeffopen sesame\r\n")
	t.Setenv("CREDENTIALS_DIRECTORY", ".")
	if succeeds(t, "join --home carol"); fileText(t, "carol/member.json") != card {
		t.Error("the card has changed")
	}
}

func TestPassphraseSources(t *testing.T) {
	t.Chdir(t.TempDir())
	putFile(t, "phrase", " from a file \n")
	t.Setenv(passphraseFileEnv, "phrase")
	cmd := newInitCommand()
	cmd.SetContext(t.Context())
	cmd.SetIn(strings.NewReader("from a pipe\r\n"))
	for file, want := range map[string]string{"": " from a file ", "-": "from a pipe"} {
		if got, err := (&passphraseSource{cmd, file}).read(); err != nil || string(got) != want {
			t.Errorf("%q: got %q, %v", file, got, err)
		}
	}
}

func TestRestoreNamesWhatIsWrong(t *testing.T) {
	n, _ := soloChain(t, "one", "two")
	if err := errors.Join(n.Backup("backups/monday"), n.Close(), os.RemoveAll("net/node0/data")); err != nil {
		t.Fatal(err)
	}
	const restore = "restore --home net/node0 --from "
	refused(t, restore+"backups/tuesday", exitFailed, "backups/tuesday", "does not exist")
	refused(t, restore+"backups", exitFailed, "backups/monday")
	refused(t, restore+"1.json", exitFailed, "it is a file")
	const blocks = "backups/monday/blocks/0000000000"
	whole := fileText(t, blocks)
	putFile(t, blocks, whole[:len(whole)-1])
	refused(t, restore+"backups/monday", exitFailed, "block 2", "damaged", blocks)
	if _, err := os.Stat("net/node0/data"); err == nil {
		t.Error("a refused restore left data")
	}
	putFile(t, blocks, whole)
	succeeds(t, restore+"backups/monday")
}
