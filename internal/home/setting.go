package home

import (
	"fmt"
	"path/filepath"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Setting is a key of config.toml, which a variable or a flag may override.
type Setting struct {
	Key   string
	Usage string
	value value
}

// Env returns the name of the setting's environment variable.
func (s Setting) Env() string { return "COINCIDE_" + strings.ToUpper(s.Key) }

// Flag returns the name of the setting's flag.
func (s Setting) Flag() string { return strings.ReplaceAll(s.Key, "_", "-") }

// Type returns "list", "string", "bool" or "uint".
func (s Setting) Type() string { return s.value.kind() }

// Set replaces the value and checks it. Commas or spaces part the items of a list.
func (s Setting) Set(text string) error {
	if err := s.value.parse(text); err != nil {
		return err
	}
	return s.value.clean()
}

type value interface {
	kind() string
	form() string // what the file must hold, for people
	parse(text string) error
	clean() error // trims the value, and checks it
	toml() string
}

type text struct {
	p     *string
	check func(string) error
}

func (text) kind() string           { return "string" }
func (text) form() string           { return "text in quotes" }
func (v text) parse(s string) error { *v.p = s; return nil }
func (v text) toml() string         { return strconv.Quote(*v.p) }

func (v text) clean() error {
	*v.p = strings.TrimSpace(*v.p)
	return v.check(*v.p)
}

// A file is a path. In a flag or a variable it starts at the working folder.
type file struct{ text }

func filePath(p *string) file {
	return file{text{p, func(path string) error {
		if !utf8.ValidString(path) || strings.ContainsFunc(path, unicode.IsControl) {
			return fmt.Errorf("want the path of a file, not %.40q", path)
		}
		return nil
	}}}
}

func (v file) parse(s string) (err error) {
	if *v.p = strings.TrimSpace(s); *v.p != "" {
		*v.p, err = filepath.Abs(*v.p)
	}
	return err
}

type list struct {
	p     *[]string
	check func(string) error
}

func (list) kind() string { return "list" }
func (list) form() string { return `a list such as ["one", "two"]` }

func (v list) parse(s string) error {
	*v.p = strings.FieldsFunc(s, func(r rune) bool { return r == ',' || unicode.IsSpace(r) })
	return nil
}

func (v list) clean() error {
	for i := range *v.p {
		if err := (text{&(*v.p)[i], v.check}).clean(); err != nil {
			return err
		}
	}
	return nil
}

func (v list) toml() string {
	switch len(*v.p) {
	case 0:
		return "[]"
	case 1:
		return "[" + strconv.Quote((*v.p)[0]) + "]"
	}
	return "[" + itemLines(*v.p) + "\n]"
}

func itemLines(items []string) string {
	var lines strings.Builder
	for _, item := range items {
		fmt.Fprintf(&lines, "\n  %q,", item)
	}
	return lines.String()
}

type toggle struct{ p *bool }

func (toggle) kind() string   { return "bool" }
func (toggle) form() string   { return "true or false, without quotes" }
func (toggle) clean() error   { return nil }
func (v toggle) toml() string { return strconv.FormatBool(*v.p) }

func (v toggle) parse(s string) (err error) {
	if *v.p, err = strconv.ParseBool(strings.TrimSpace(s)); err != nil {
		return fmt.Errorf("want true or false, not %.40q", s)
	}
	return nil
}

type count struct{ p *uint64 }

func (count) kind() string   { return "uint" }
func (count) form() string   { return "a whole number from 0, without quotes" }
func (count) clean() error   { return nil }
func (v count) toml() string { return strconv.FormatUint(*v.p, 10) }

func (v count) parse(s string) (err error) {
	if *v.p, err = strconv.ParseUint(strings.TrimSpace(s), 10, 63); err != nil {
		return fmt.Errorf("want a whole number from 0, not %.40q", s)
	}
	return nil
}
