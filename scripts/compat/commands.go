package main

import (
	"context"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/coincide-bft/coincide/scripts/internal/release"
)

func compareCommands(ctx context.Context, released, current release.Version) ([]string, error) {
	helpOf := func(v release.Version) helpFunc {
		return func(command []string) (string, error) {
			return release.Output(ctx, "", v.Program, slices.Concat(command, []string{"--help"})...)
		}
	}
	return compareHelp(helpOf(released), helpOf(current))
}

// A helpFunc returns the help of a command, such as {"members", "add"}.
type helpFunc func(command []string) (string, error)

func compareHelp(released, current helpFunc) ([]string, error) {
	was, now := facts{}, facts{}
	if err := was.addCommand(released, nil); err != nil {
		return nil, err
	}
	if err := now.addCommand(current, nil); err != nil {
		return nil, err
	}
	return was.without(now, "gone"), nil
}

// The lines of cobra's help that list a subcommand, and a flag with its letter and its value.
var (
	commandLine = regexp.MustCompile(`^  ([a-z][\w-]*) `)
	flagLine    = regexp.MustCompile(`^  (?:(-\w),|   ) (--[\w-]+)( \S+)?`)
)

// addCommand adds a command with its flags, and all beneath it.
func (f facts) addCommand(helpOf helpFunc, command []string) error {
	name := strings.Join(slices.Concat([]string{"coincide"}, command), " ")
	help, err := helpOf(command)
	if err != nil {
		return err
	}
	_, usage, _ := strings.Cut(help, "Usage:\n")
	if !strings.HasPrefix(usage, "  "+name) {
		return fmt.Errorf("the help of %s has no usage of it", name)
	}
	f[name] = true
	section := "Usage:"
	for line := range strings.SplitSeq(usage, "\n") {
		if line != "" && line[0] != ' ' {
			section = line
		}
		switch section {
		case "Usage:", "Aliases:", "Examples:", "Additional help topics:":
		case "Flags:", "Global Flags:":
			f.addFlag(name, line)
		default: // a group of commands may have any title
			if m := commandLine.FindStringSubmatch(line); m != nil {
				if err := f.addCommand(helpOf, slices.Concat(command, m[1:])); err != nil {
					return err
				}
			}
		}
	}
	if !f[name+" --help"] {
		return fmt.Errorf("the flags in the help of %s cannot be read", name)
	}
	return nil
}

func (f facts) addFlag(command, line string) {
	m := flagLine.FindStringSubmatch(line)
	if m == nil {
		return
	}
	value := ""
	if m[3] != "" {
		value = " VALUE"
	}
	for _, spelling := range m[1:3] {
		if spelling != "" {
			f[command+" "+spelling+value] = true
		}
	}
}
