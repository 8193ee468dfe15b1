package home

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"

	"github.com/coincide-bft/coincide/internal/textfile"
)

// A document is the text of a config.toml, with LF at the end of each line. Edits
// leave the rest of it, and so its comments, as they were.
type document string

func newDocument(data []byte) document {
	return document(textfile.UnifyLineEnds(string(data)))
}

// laterKeys are unknown to the first release. They are written as comments unless they are
// set, so that it can run in a new home.
var laterKeys = []string{"http_origins", "http_cert", "http_key", "halt_height", "snapshot_blocks", "no_snapshots", "from_snapshot"}

func render(c Config) document {
	var b strings.Builder
	b.WriteString("# A flag (--keep-blocks) or a variable (COINCIDE_KEEP_BLOCKS) overrides each setting.\n\n")
	fmt.Fprintf(&b, "# the format of this home\nversion = %d\n", formatVersion)
	given := c.Changed(new(DefaultConfig()))
	for _, s := range c.Settings() {
		key := s.Key
		if slices.Contains(laterKeys, key) && !slices.Contains(given, key) {
			key = "# " + key
		}
		fmt.Fprintf(&b, "\n# %s\n%s = %s\n", s.Usage, key, s.value.toml())
	}
	return document(b.String())
}

// An entry is where a key and its value stand.
type entry struct {
	key        string // in lower case, since the decoder takes any
	line       int
	start, end int // of the value
}

// entries returns those before the first mistake in the syntax.
func (d document) entries() (found []entry) {
	var p unstable.Parser
	for p.Reset([]byte(d)); p.NextExpression(); {
		e := p.Expression()
		if e.Kind != unstable.KeyValue {
			break // a table, which the decoder refuses
		}
		keys := e.Key()
		keys.Next()
		key := keys.Node()
		afterKey, end := int(key.Raw.Offset+key.Raw.Length), int(e.Raw.Offset+e.Raw.Length)
		value := strings.TrimLeft(string(d[afterKey:end]), "= \t")
		found = append(found, entry{strings.ToLower(string(key.Data)), p.Shape(key.Raw).Start.Line, end - len(value), end})
	}
	return found
}

func (d document) find(key string) (entry, bool) {
	entries := d.entries()
	if i := slices.IndexFunc(entries, func(e entry) bool { return e.key == key }); i >= 0 {
		return entries[i], true
	}
	return entry{}, false
}

func (d document) parse() (Config, error) {
	// The version comes first: a later format's keys are not misspelt ones.
	if e, ok := d.find("version"); ok && string(d[e.start:e.end]) != strconv.Itoa(formatVersion) {
		return Config{}, fmt.Errorf("line %d: version: want the number %d, not %.20q; a home of another version needs the release that wrote it",
			e.line, formatVersion, d[e.start:e.end])
	}
	lines := map[string]int{}
	for _, e := range d.entries() {
		if first, twice := lines[e.key]; twice {
			return Config{}, fmt.Errorf("line %d: %.60q is set on line %d already; keep one", e.line, e.key, first)
		}
		lines[e.key] = e.line
	}
	c := DefaultConfig()
	if err := toml.NewDecoder(strings.NewReader(string(d))).DisallowUnknownFields().Decode(&c); err != nil {
		return Config{}, d.explain(err)
	}
	for _, s := range c.Settings() {
		if err := s.value.clean(); err != nil {
			return Config{}, fmt.Errorf("line %d: %s: %w", lines[s.Key], s.Key, err)
		}
	}
	return c, nil
}

// explain words the decoder's error for an operator.
func (d document) explain(err error) error {
	at, ok := errors.AsType[*toml.DecodeError](err)
	if !ok {
		return err
	}
	line, _ := at.Position()
	settings := new(Config).Settings()
	if errors.As(err, new(*toml.StrictMissingError)) {
		var keys []string
		for _, s := range settings {
			keys = append(keys, s.Key)
		}
		return fmt.Errorf("line %d: there is no setting %.60q; the settings are %s", line, strings.Join(at.Key(), "."), strings.Join(keys, ", "))
	}
	cause := strings.TrimPrefix(at.Error(), "toml: ")
	key := strings.Join(at.Key(), ".")
	if lines := strings.Split(string(d), "\n"); key == "" && line >= 1 && line <= len(lines) {
		code, _, _ := strings.Cut(lines[line-1], "#")
		if i := strings.IndexFunc(code, func(r rune) bool { return r > unicode.MaxASCII }); i >= 0 {
			cause = fmt.Sprintf("it has %#U; type it again with plain spaces and quotes", []rune(code[i:])[0])
		}
		key, _, _ = strings.Cut(code, "=")
	}
	for _, s := range settings {
		if strings.EqualFold(strings.TrimSpace(key), s.Key) {
			return fmt.Errorf("line %d: %s: want %s (%s)", line, s.Key, s.value.form(), cause)
		}
	}
	return fmt.Errorf("line %d: %s", line, cause)
}

// set gives a key a value that is in TOML already.
func (d document) set(key, value string) document {
	if e, ok := d.find(key); ok {
		return d[:e.start] + document(value) + d[e.end:]
	}
	return document(fmt.Sprintf("%s\n\n%s = %s\n", strings.TrimRight(string(d), "\n"), key, value))
}

// prepend puts items at the head of a list, which is the one place where no comma or
// comment can be in the way.
func (d document) prepend(key string, items []string) document {
	if len(items) == 0 {
		return d
	}
	rest := "]"
	if e, ok := d.find(key); ok {
		rest = string(d[e.start+len("[") : e.end])
	}
	switch {
	case rest == "]":
		rest = "\n]"
	case !strings.HasPrefix(rest, "\n"):
		rest = "\n  " + rest
	}
	return d.set(key, "["+itemLines(items)+rest)
}
