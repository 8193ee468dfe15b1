package cli

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/coincide-bft/coincide/internal/textfile"
)

const (
	passphraseEnv      = "COINCIDE_PASSPHRASE"
	passphraseFileEnv  = "COINCIDE_PASSPHRASE_FILE"
	maxPassphraseBytes = 4 << 10
)

var errNoTerminal = errors.New("there is no terminal to ask for a passphrase: give --passphrase-file, or set " + passphraseEnv)

// passphraseSource finds the keys' passphrase: in a file, in the environment, or by
// asking at the terminal.
type passphraseSource struct {
	cmd  *cobra.Command
	file string
}

func (p *passphraseSource) add(cmd *cobra.Command) {
	p.cmd = cmd
	cmd.Flags().StringVar(&p.file, "passphrase-file", "", "`FILE` that holds the keys' passphrase; - is standard input (or set "+passphraseEnv+")")
}

// path returns the file that has the passphrase, or "" if it is not to come from one.
func (p *passphraseSource) path() string {
	if p.file != "" || os.Getenv(passphraseEnv) != "" {
		return p.file
	}
	if path := os.Getenv(passphraseFileEnv); path != "" {
		return path
	}
	if dir := os.Getenv("CREDENTIALS_DIRECTORY"); dir != "" { // systemd's
		path := filepath.Join(dir, "passphrase")
		if _, err := os.Stat(path); err == nil {
			return path
		}
	}
	return ""
}

// given reports whether there is no need to ask.
func (p *passphraseSource) given() bool { return p.path() != "" || os.Getenv(passphraseEnv) != "" }

func (p *passphraseSource) read() ([]byte, error) {
	if !p.given() {
		return p.ask("Passphrase: ")
	}
	path := p.path()
	if path == "" {
		return []byte(os.Getenv(passphraseEnv)), nil
	}
	text, err := p.await(func() ([]byte, error) { // a pipe may have no writer yet
		if path == "-" {
			return textfile.ReadAll(p.cmd.InOrStdin(), "standard input", maxPassphraseBytes)
		}
		return textfile.Read(path, maxPassphraseBytes)
	})
	if err != nil {
		return nil, err
	}
	return bare(text, path)
}

func bare(text []byte, source string) ([]byte, error) {
	passphrase := textfile.BareLine(string(text))
	if passphrase == "" {
		return nil, fmt.Errorf("%s holds no passphrase", source)
	}
	return []byte(passphrase), nil
}

// choose is read for new keys, where a slip of the finger would lose them.
func (p *passphraseSource) choose() ([]byte, error) {
	passphrase, err := p.read()
	if err != nil {
		return nil, err
	}
	if p.given() {
		return bare(passphrase, passphraseEnv) // so that a file with the same text opens the keys
	}
	again, err := p.ask("Once more: ")
	if err == nil && !bytes.Equal(passphrase, again) {
		return nil, errors.New("the two passphrases differ; try again")
	}
	return passphrase, err
}

func (p *passphraseSource) ask(prompt string) ([]byte, error) {
	in, ok := p.cmd.InOrStdin().(*os.File)
	if !ok || !term.IsTerminal(int(in.Fd())) {
		return nil, errNoTerminal
	}
	fd := int(in.Fd())
	echoing, err := term.GetState(fd)
	if err != nil {
		return nil, err
	}
	fmt.Fprint(p.cmd.ErrOrStderr(), prompt)
	defer fmt.Fprintln(p.cmd.ErrOrStderr())

	typed, err := p.await(func() ([]byte, error) { return term.ReadPassword(fd) })
	switch {
	case err != nil:
		return nil, errors.Join(err, term.Restore(fd, echoing))
	case len(typed) == 0:
		return nil, errors.New("the passphrase is empty")
	}
	return typed, nil
}

// await waits for a read until the command is interrupted.
func (p *passphraseSource) await(read func() ([]byte, error)) ([]byte, error) {
	var text []byte
	done := make(chan error, 1)
	go func() { // a read cannot be cancelled; after an interrupt it ends with the process
		var err error
		text, err = read()
		done <- err
	}()
	select {
	case <-p.cmd.Context().Done():
		return nil, errors.New("interrupted")
	case err := <-done:
		return text, err
	}
}
