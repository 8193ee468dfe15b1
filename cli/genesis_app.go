package cli

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/textfile"
)

// maxStateFileBytes leaves room for a text in UTF-32 that fits a genesis once it is in UTF-8.
const maxStateFileBytes = 4*chain.MaxAppStateBytes + 4

// appFlags holds --app and --app-state.
type appFlags struct {
	own             *App
	name, statePath string
}

func (f *appFlags) add(cmd *cobra.Command, own *App) {
	f.own = own
	usage := "the `NAME` of the members' application"
	if own.Optional {
		usage += fmt.Sprintf("; this program has %s (default none: the chain only orders transactions)", own.Name)
	} else {
		f.name = own.Name
	}
	cmd.Flags().StringVar(&f.name, "app", f.name, usage)
	cmd.Flags().StringVar(&f.statePath, "app-state", "", "the `FILE` with the application's first state")
}

// isOwn reports whether the new chain is to run the program's application.
func (f *appFlags) isOwn() bool {
	return strings.EqualFold(f.name, f.own.Name) || f.name == "" && !f.own.Optional
}

// entry returns what the new genesis says of its application, or nil.
func (f *appFlags) entry() (*chain.App, error) {
	if f.name == "" && !f.isOwn() {
		if f.statePath != "" {
			return nil, usageError("--app-state needs --app, such as --app %s", f.own.Name)
		}
		return nil, nil
	}
	app := &App{Name: f.name} // another program's, of which nothing more is known
	if f.isOwn() {
		app = f.own
	}
	var state []byte
	var err error
	if f.statePath != "" {
		if state, err = readState(f.statePath, app.BinaryState); err != nil {
			return nil, err
		}
	}
	if app.FirstState != nil {
		if state, err = app.FirstState(state); err != nil {
			return nil, fmt.Errorf("%s: %w", cmp.Or(f.statePath, "without --app-state"), err)
		}
	}
	return &chain.App{Name: app.Name, State: state}, nil
}

// warn is for a genesis that this program can make, but not run.
func (f *appFlags) warn(w io.Writer, g *chain.Genesis) {
	if _, err := f.own.runsOn(g.App); err != nil {
		fmt.Fprintf(w, "Warning: %v.\n", err)
	}
}

func readState(path string, binary bool) ([]byte, error) {
	file, err := textfile.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	tooLarge := fmt.Errorf("%s is larger than the %d bytes that a genesis can hold: load the rest by transactions", path, chain.MaxAppStateBytes)
	if info, err := file.Stat(); err == nil && info.Size() > maxStateFileBytes {
		return nil, tooLarge
	}
	state, err := io.ReadAll(io.LimitReader(file, maxStateFileBytes+1))
	if err != nil {
		return nil, err
	}
	whole := len(state) <= maxStateFileBytes
	if whole && !binary {
		state = cleanIfText(state)
	}
	if !whole || len(state) > chain.MaxAppStateBytes {
		return nil, tooLarge
	}
	return state, nil
}

// cleanIfText takes for text what is in a Unicode encoding, and has no control character but
// tabs and line ends.
func cleanIfText(data []byte) []byte {
	text, err := textfile.Decode(data)
	if err != nil || bytes.ContainsFunc(text, func(r rune) bool { return r < ' ' && !strings.ContainsRune("\t\n\r", r) }) {
		return data
	}
	return []byte(textfile.UnifyLineEnds(string(text)))
}
