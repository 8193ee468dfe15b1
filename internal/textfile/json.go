package textfile

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"strconv"
	"strings"
)

// maxDepth is how deep objects and lists may nest.
const maxDepth = 64

// JSON decodes data, in any encoding that [Decode] reads, into a value. Fields
// that data lacks keep what they held, and the letter case of a field's name
// does not matter.
//
// Unlike [json.Unmarshal], it refuses an unknown field, a key that is given
// twice, a list of the wrong length for an array, and null for what cannot be
// nil. An error names the path of the field, such as members[2].vrf_key, or for
// bad syntax the line.
func JSON[T any](data []byte, into *T) error {
	text, err := Decode(data)
	if err != nil {
		return err
	}
	if err := checkSyntax(text); err != nil {
		return err
	}
	c := checker{text: text, decoder: json.NewDecoder(bytes.NewReader(text)), fields: map[reflect.Type][]field{}}
	if err := c.value(reflect.TypeFor[T]()); err != nil {
		if len(c.path) == 0 {
			return err
		}
		return fmt.Errorf("%s: %w", strings.TrimPrefix(strings.Join(c.path, ""), "."), err)
	}
	return json.Unmarshal(text, into)
}

func checkSyntax(text []byte) error {
	if json.Valid(text) {
		return nil
	}
	if len(bytes.TrimSpace(text)) == 0 {
		return errors.New("it is empty, and should hold JSON")
	}
	err := json.Unmarshal(text, new(json.RawMessage))
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		return fmt.Errorf("line %d: not valid JSON: %w", lineAt(text, max(int(syntax.Offset)-1, 0)), err)
	}
	return err
}

// checker walks valid JSON beside the type that it is meant for. After an error,
// path leads to the value at fault.
type checker struct {
	text    []byte
	decoder *json.Decoder
	path    []string
	fields  map[reflect.Type][]field
}

// peek returns the first byte of the next value.
func (c *checker) peek() byte {
	return bytes.TrimLeft(c.text[c.decoder.InputOffset():], " \t\r\n,:")[0]
}

func (c *checker) value(t reflect.Type) error {
	first := c.peek()
	for t.Kind() == reflect.Pointer && first != 'n' {
		t = t.Elem()
	}
	switch kind := t.Kind(); {
	case first == 'n' && !takesNull(t):
		return fmt.Errorf("expected %s, found null", describe(t))
	case decodesItself(t):
	case first == '{' && (kind == reflect.Struct || kind == reflect.Map || kind == reflect.Interface):
		return c.object(t)
	case first == '[' && (kind == reflect.Slice || kind == reflect.Array || kind == reflect.Interface):
		return c.list(t)
	}
	err := c.decoder.Decode(reflect.New(t).Interface())
	if mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err); ok && !implements[json.Unmarshaler](t) {
		return fmt.Errorf("expected %s, found %.40s", describe(t), mismatch.Value)
	}
	return err
}

// within calls each for every entry of the object or list that comes next.
func (c *checker) within(each func() error) error {
	if len(c.path) >= maxDepth {
		return fmt.Errorf("nested deeper than the limit of %d", maxDepth)
	}
	if _, err := c.decoder.Token(); err != nil {
		return err
	}
	for depth := len(c.path); c.decoder.More(); c.path = c.path[:depth] {
		if err := each(); err != nil {
			return err
		}
	}
	_, err := c.decoder.Token()
	return err
}

func (c *checker) list(t reflect.Type) error {
	count := 0
	err := c.within(func() error {
		c.path = append(c.path, "["+strconv.Itoa(count)+"]")
		count++
		return c.value(element(t))
	})
	if err == nil && t.Kind() == reflect.Array && count != t.Len() {
		return fmt.Errorf("expected a list of %d, found one of %d", t.Len(), count)
	}
	return err
}

func (c *checker) object(t reflect.Type) error {
	seen := map[string]bool{}
	return c.within(func() error {
		token, err := c.decoder.Token()
		if err != nil {
			return err
		}
		key, _ := token.(string) // in valid JSON, every key is one
		c.path = append(c.path, "."+printable(key))
		f, err := c.lookUp(t, key)
		if err != nil {
			return err
		}
		if seen[f.name] {
			return errors.New("given twice: keep one")
		}
		seen[f.name] = true
		return c.value(f.typ)
	})
}

func (c *checker) lookUp(t reflect.Type, key string) (field, error) {
	if t.Kind() != reflect.Struct {
		return field{key, element(t)}, nil
	}
	if _, ok := c.fields[t]; !ok {
		c.fields[t] = fieldsOf(t)
	}
	return findField(c.fields[t], key)
}

// printable keeps a key from flooding a message or steering a terminal.
func printable(key string) string {
	quoted := fmt.Sprintf("%.64q", key)
	if key != "" && quoted == `"`+key+`"` {
		return key
	}
	return quoted
}
