package main

import (
	"bytes"
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/coincide-bft/coincide/internal/textfile"
)

const (
	passphraseEnv      = "COINCIDE_PASSPHRASE"
	maxPassphraseBytes = 4 << 10
)

// passphraseSource finds the keys' passphrase: in a file, in the environment, or by
// asking at the terminal.
type passphraseSource struct {
	cmd  *cobra.Command
	file string
}

func (p *passphraseSource) add(cmd *cobra.Command) {
	p.cmd = cmd
	cmd.Flags().StringVar(&p.file, "passphrase-file", "", "`FILE` that holds the keys' passphrase (or set "+passphraseEnv+")")
}

// given reports whether there is no need to ask.
func (p *passphraseSource) given() bool { return p.file != "" || os.Getenv(passphraseEnv) != "" }

func (p *passphraseSource) read() ([]byte, error) {
	if !p.given() {
		return p.ask("Passphrase: ")
	}
	if p.file == "" {
		return []byte(os.Getenv(passphraseEnv)), nil
	}
	text, err := textfile.Read(p.file, maxPassphraseBytes)
	if err != nil {
		return nil, err
	}
	if text = bytes.TrimRight(text, "\r\n"); len(text) == 0 {
		return nil, fmt.Errorf("%s holds no passphrase", p.file)
	}
	return text, nil
}

// choose is read for new keys, where a slip of the finger would lose them.
func (p *passphraseSource) choose() ([]byte, error) {
	passphrase, err := p.read()
	if err != nil || p.given() {
		return passphrase, err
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
		return nil, errors.New("there is no terminal to ask for a passphrase: give --passphrase-file, or set " + passphraseEnv)
	}
	fd := int(in.Fd())
	echoing, err := term.GetState(fd)
	if err != nil {
		return nil, err
	}
	fmt.Fprint(p.cmd.ErrOrStderr(), prompt)
	defer fmt.Fprintln(p.cmd.ErrOrStderr())

	var typed []byte
	done := make(chan error, 1)
	go func() { // a read cannot be cancelled; after an interrupt it ends with the process
		var err error
		typed, err = term.ReadPassword(fd)
		done <- err
	}()
	select {
	case <-p.cmd.Context().Done():
		return nil, errors.Join(errors.New("interrupted"), term.Restore(fd, echoing))
	case err := <-done:
		if err == nil && len(typed) == 0 {
			err = errors.New("the passphrase is empty")
		}
		return typed, err
	}
}
