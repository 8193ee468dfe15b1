package textfile

import (
	"cmp"
	"encoding"
	"encoding/json"
	"fmt"
	"math"
	"reflect"
	"slices"
	"strings"
)

// field is a key that an object may have, and the type of its value.
type field struct {
	name string
	typ  reflect.Type
}

// fieldsOf lists the keys of a struct: its own, and then those of the structs
// that it embeds, which the former hide.
func fieldsOf(t reflect.Type) []field {
	var own, promoted []field
	for f := range t.Fields() {
		tag := f.Tag.Get("json")
		name, options, _ := strings.Cut(tag, ",")
		inner := f.Type
		if inner.Kind() == reflect.Pointer {
			inner = inner.Elem()
		}
		embedded := f.Anonymous && inner.Kind() == reflect.Struct
		switch {
		case tag == "-" || !f.IsExported() && !embedded:
		case embedded && name == "":
			promoted = append(promoted, fieldsOf(inner)...)
		case slices.Contains(strings.Split(options, ","), "string"):
			own = append(own, field{cmp.Or(name, f.Name), reflect.TypeFor[json.RawMessage]()})
		default:
			own = append(own, field{cmp.Or(name, f.Name), f.Type})
		}
	}
	return append(own, promoted...)
}

// findField matches as encoding/json does: exactly if it can, or else in any case.
func findField(fields []field, key string) (field, error) {
	i := slices.IndexFunc(fields, func(f field) bool { return f.name == key })
	if i < 0 {
		i = slices.IndexFunc(fields, func(f field) bool { return strings.EqualFold(f.name, key) })
	}
	if i >= 0 {
		return fields[i], nil
	}
	names := make([]string, len(fields))
	for i, f := range fields {
		names[i] = f.name
	}
	return field{}, fmt.Errorf("unknown field (the fields here are %s)", strings.Join(names, ", "))
}

// element returns the type of what a list, a map or an interface holds.
func element(t reflect.Type) reflect.Type {
	if t.Kind() == reflect.Interface {
		return t
	}
	return t.Elem()
}

func implements[I any](t reflect.Type) bool {
	return reflect.PointerTo(t).Implements(reflect.TypeFor[I]())
}

func decodesItself(t reflect.Type) bool {
	return implements[json.Unmarshaler](t) || implements[encoding.TextUnmarshaler](t)
}

func takesNull(t reflect.Type) bool {
	nilable := []reflect.Kind{reflect.Pointer, reflect.Slice, reflect.Map, reflect.Interface}
	return slices.Contains(nilable, t.Kind()) || implements[json.Unmarshaler](t)
}

// describe says what JSON fits t, to someone who does not know the Go type.
func describe(t reflect.Type) string {
	switch kind, zero := t.Kind(), reflect.Zero(t); {
	case kind == reflect.String || implements[encoding.TextUnmarshaler](t):
		return "a string"
	case kind == reflect.Bool:
		return "true or false"
	case zero.CanUint():
		return fmt.Sprintf("a whole number from 0 to %d", uint64(math.MaxUint64)>>(64-t.Bits()))
	case zero.CanInt():
		return fmt.Sprintf("a whole number that fits %d bits", t.Bits())
	case zero.CanFloat():
		return "a number"
	case kind == reflect.Slice && t.Elem().Kind() == reflect.Uint8:
		return "a string in base64"
	case kind == reflect.Slice || kind == reflect.Array:
		return "a list"
	default:
		return "an object"
	}
}
