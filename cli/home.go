package cli

import (
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/home"
)

// addHomeFlag gives cmd the --home flag. Pass its value to homeDir or openHome.
func addHomeFlag(cmd *cobra.Command, dir *string) {
	cmd.Flags().StringVar(dir, "home", "", "the node's folder `DIR` (default $COINCIDE_HOME, or ~/.coincide)")
}

func homeDir(flag string) (string, error) {
	for _, dir := range []string{flag, os.Getenv("COINCIDE_HOME")} {
		if dir != "" {
			return dir, nil
		}
	}
	user, err := os.UserHomeDir()
	if err != nil {
		return "", usageError("give --home DIR: %w", err)
	}
	return filepath.Join(user, ".coincide"), nil
}

// openHome opens the home that --home names, with the environment's overrides.
func openHome(flag string) (*home.Home, error) {
	dir, err := homeDir(flag)
	if err != nil {
		return nil, err
	}
	h, err := home.Open(dir)
	if err != nil {
		return nil, err
	}
	return h, h.Config.ApplyEnv(os.LookupEnv)
}

// settingFlags holds a flag for each setting of config.toml, by its key.
type settingFlags map[string]*settingFlag

func addSettingFlags(cmd *cobra.Command) settingFlags {
	flags := settingFlags{}
	for _, s := range new(home.Config).Settings() {
		if s.Key == "http_token" {
			continue // other users can read a command line
		}
		flags[s.Key] = &settingFlag{trial: s}
		flag := cmd.Flags().VarPF(flags[s.Key], s.Flag(), "", s.Usage)
		if s.Type() == "bool" {
			flag.NoOptDefVal = "true"
		}
	}
	return flags
}

// apply overrides the settings whose flags were given.
func (flags settingFlags) apply(c *home.Config) error {
	for _, s := range c.Settings() {
		if flag := flags[s.Key]; flag != nil && flag.given != nil {
			if err := s.Set(flag.String()); err != nil {
				return usageError("--%s: %w", s.Flag(), err)
			}
		}
	}
	return nil
}

// A settingFlag keeps its text until the config has been read. That of a list may be
// repeated.
type settingFlag struct {
	trial home.Setting // of a config that is thrown away
	given []string
}

func (f *settingFlag) Type() string   { return f.trial.Type() }
func (f *settingFlag) String() string { return strings.Join(f.given, ",") }

func (f *settingFlag) Set(text string) error {
	if f.Type() != "list" {
		f.given = nil
	}
	f.given = slices.Concat(f.given, []string{text})
	return f.trial.Set(text)
}

// checkpointValue is the flag --trust. It leaves nil unless it is given.
type checkpointValue struct{ trust **chain.Checkpoint }

func (v checkpointValue) Type() string { return "checkpoint" }

func (v checkpointValue) String() string {
	if *v.trust == nil {
		return ""
	}
	return (*v.trust).String()
}

func (v checkpointValue) Set(text string) error {
	*v.trust = new(chain.Checkpoint)
	return (*v.trust).UnmarshalText([]byte(strings.TrimSpace(text)))
}
