package chain

import (
	"crypto/sha256"
	"fmt"
	"regexp"
)

// MaxAppStateBytes is the size of the largest first state that a genesis can hold.
const MaxAppStateBytes = 64 << 20

// App is the application that a chain's members run, and the state that it starts from.
type App struct {
	// Name is 1 to 64 ASCII letters, digits, dots, dashes and underscores, and starts with a
	// letter or a digit.
	Name string `json:"name"`
	// State means what the application takes it to mean, and may be empty. JSON has it in base64.
	State []byte `json:"state,omitempty"`
}

// AppState returns the application's first state, which is nil if the genesis has none.
func (g *Genesis) AppState() []byte {
	if g.App == nil {
		return nil
	}
	return g.App.State
}

var appName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$`)

func (a *App) validate() error {
	switch {
	case a == nil:
	case !appName.MatchString(a.Name):
		return fmt.Errorf("app.name: want 1 to 64 of A-Z a-z 0-9 . _ - with a letter or digit first, not %.80q", a.Name)
	case len(a.State) > MaxAppStateBytes:
		return fmt.Errorf("app.state: it has %d bytes, and the limit is %d; load the rest by transactions", len(a.State), MaxAppStateBytes)
	}
	return nil
}

func (w writer) optionalApp(a *App) writer {
	if w = w.flag(a != nil); a != nil {
		return w.text(a.Name).hash(sha256.Sum256(a.State))
	}
	return w
}
