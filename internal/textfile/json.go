package textfile

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"math/big"
	"reflect"
	"strconv"
	"strings"
)

const (
	maxDepth       = 64 // of objects and lists
	maxNumberBytes = 64 // of a whole number that has a point or an exponent
)

// JSON decodes data, in any encoding that [Decode] reads, into a value. Fields
// that data lacks keep what they held, and the letter case of a field's name
// does not matter. A whole number may be written as 3.0 or 3e0, as some tools do.
//
// Unlike [json.Unmarshal], it refuses an unknown field, a key that is given
// twice, a list of the wrong length for an array, and null for what cannot be
// nil. An error names the path of the field, such as members[2].vrf_key, or for
// bad syntax the line.
func JSON[T any](data []byte, into *T) error { return decode(data, into, false) }

// Lenient takes all that [json.Unmarshal] does, unknown fields included, and also the
// encodings and numbers that [JSON] does. Its errors are those of [JSON].
func Lenient[T any](data []byte, into *T) error {
	if json.Unmarshal(data, into) == nil {
		return nil
	}
	return decode(data, into, true)
}

func decode[T any](data []byte, into *T, lenient bool) error {
	text, err := Decode(data)
	if err != nil {
		return err
	}
	if err := checkSyntax(text); err != nil {
		return err
	}
	c := checker{text: text, lenient: lenient, decoder: json.NewDecoder(bytes.NewReader(text)), fields: map[reflect.Type][]field{}}
	if err := c.value(reflect.TypeFor[T]()); err != nil {
		if len(c.path) == 0 {
			return err
		}
		return fmt.Errorf("%s: %w", strings.TrimPrefix(strings.Join(c.path, ""), "."), err)
	}
	if c.copied > 0 {
		text = append(c.respelled, text[c.copied:]...)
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
	lenient bool

	respelled []byte // text[:copied], with its whole numbers in digits alone
	copied    int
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
	case first == 'n' && !takesNull(t) && !c.lenient:
		return fmt.Errorf("expected %s, found null", describe(t))
	case decodesItself(t):
	case first == '{' && (kind == reflect.Struct || kind == reflect.Map || kind == reflect.Interface):
		return c.object(t)
	case first == '[' && (kind == reflect.Slice || kind == reflect.Array || kind == reflect.Interface):
		return c.list(t)
	}
	err := c.decoder.Decode(reflect.New(t).Interface())
	if mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err); ok && !implements[json.Unmarshaler](t) {
		if number, ok := strings.CutPrefix(mismatch.Value, "number "); ok && c.respell(number, t) {
			return nil
		}
		return fmt.Errorf("expected %s, found %.40s", describe(t), mismatch.Value)
	}
	return err
}

// respell puts digits in place of the number that was just read, if it is whole and fits t.
// One that has been through floating point may have lost digits from 2^53 on.
func (c *checker) respell(number string, t reflect.Type) bool {
	rough, err := strconv.ParseFloat(number, 64)
	if _, exponent, _ := strings.Cut(strings.ToLower(number), "e"); err != nil || math.Abs(rough) >= 1<<53 ||
		len(number) > maxNumberBytes || len(exponent) > len("+000") {
		return false
	}
	exact, ok := new(big.Rat).SetString(number)
	if !ok || !exact.IsInt() || json.Unmarshal([]byte(exact.RatString()), reflect.New(t).Interface()) != nil {
		return false
	}
	end := int(c.decoder.InputOffset())
	c.respelled = append(append(c.respelled, c.text[c.copied:end-len(number)]...), exact.RatString()...)
	c.copied = end
	return true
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
		if err != nil && c.lenient {
			return c.decoder.Decode(new(json.RawMessage))
		}
		if err != nil {
			return err
		}
		if seen[f.name] && !c.lenient {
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
