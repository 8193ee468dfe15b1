package textfile

import (
	"encoding/json"
	"errors"
	"net/netip"
	"reflect"
	"strings"
	"testing"
)

type testCard struct {
	Name    string     `json:"name"`
	Address netip.Addr `json:"address"`
}

type testMember struct {
	testCard
	Port   uint16 `json:"port,omitempty"`
	Hidden int    `json:"-"`
}

type testFile struct {
	Members []testMember    `json:"members"`
	Pending *testMember     `json:"pending"`
	Limits  map[string]int  `json:"limits"`
	Pair    [2]bool         `json:"pair"`
	Payload []byte          `json:"payload"`
	Big     uint64          `json:"big,string"`
	Raw     json.RawMessage `json:"raw"`
	Free    any             `json:"free"`
	Default int
}

const goodJSON = `{
	"members": [{"NAME": "é", "address": "127.0.0.1", "port": 80}], "pending": null,
	"limits": {"a": 1, "A": 2}, "pair": [true, false], "payload": "aGk=", "big": "7",
	"raw": {"x": 1}, "free": [{"y": null}]
}`

func TestJSONReadsEveryEncoding(t *testing.T) {
	want := testFile{
		Members: []testMember{{testCard: testCard{"é", netip.MustParseAddr("127.0.0.1")}, Port: 80}},
		Limits:  map[string]int{"a": 1, "A": 2}, Pair: [2]bool{true, false}, Payload: []byte("hi"), Big: 7,
		Raw: json.RawMessage(`{"x": 1}`), Free: []any{map[string]any{"y": nil}}, Default: 5,
	}
	for _, text := range []string{goodJSON, "\ufeff" + strings.ReplaceAll(goodJSON, "\n", "\r\n") + "\r\n"} {
		for name, data := range savedAs(text) {
			got := testFile{Default: 5}
			if err := JSON(data, &got); err != nil || !reflect.DeepEqual(got, want) {
				t.Errorf("%s: got %+v, %v", name, got, err)
			}
		}
	}
}

func TestJSONErrorsSayWhere(t *testing.T) {
	for text, want := range map[string]string{
		`{"members": [{}, {}, {"title": 1}]}`:       "members[2].title: unknown field (the fields here are port, name, address)",
		`{"pending": {"Hidden": 1}}`:                "pending.Hidden: unknown field",
		`{"a\u001b[0m": 1}`:                         `"a\x1b[0m": unknown field`,
		`{"members": [{"name": "a", "Name": "b"}]}`: "members[0].Name: given twice",
		`{"limits": {"a": 1, "\u0061": 2}}`:         "limits.a: given twice",
		`{"free": [{"a": 1, "a": 1}]}`:              "free[0].a: given twice",
		`{"members": [{"port": "80"}]}`:             "members[0].port: expected a whole number from 0 to 65535, found string",
		`{"members": [{"port": 65536}]}`:            "members[0].port: expected a whole number from 0 to 65535, found number 65536",
		`{"members": [null]}`:                       "members[0]: expected an object, found null",
		`{"members": {}}`:                           "members: expected a list, found object",
		`{"pending": {"address": "nowhere"}}`:       "pending.address: ParseAddr",
		`{"pending": {"address": {}}}`:              "pending.address: expected a string, found object",
		`{"pair": [true, true, true]}`:              "pair: expected a list of 2, found one of 3",
		`{"payload": "!"}`:                          "payload: illegal base64",
		`[]`:                                        "expected an object, found array",
		`null`:                                      "expected an object, found null",
		" \n":                                       "it is empty",
		"{\r\n\"Default\": 1,\r\n}":                 "line 3: not valid JSON",
		"{\n\"Default\": 1":                         "line 2: not valid JSON",
		"{}\n{}":                                    "line 2: not valid JSON: invalid character '{' after top-level value",
	} {
		var got testFile
		if err := JSON([]byte(text), &got); err == nil || !strings.HasPrefix(err.Error(), want) || !reflect.DeepEqual(got, testFile{}) {
			t.Errorf("%s: got %+v, %v; want %q", text, got, err, want)
		}
	}
}

func TestJSONDepthIsLimited(t *testing.T) {
	for depth, ok := range map[int]bool{maxDepth: true, maxDepth + 1: false, 100_000: false} {
		if err := JSON([]byte(strings.Repeat("[", depth)+strings.Repeat("]", depth)), new(any)); (err == nil) != ok {
			t.Errorf("depth %d: %v", depth, err)
		}
	}
}

func FuzzJSON(f *testing.F) {
	f.Add([]byte(goodJSON))
	f.Fuzz(func(t *testing.T, data []byte) {
		var got, want testFile
		if JSON(data, &got) != nil {
			return
		}
		text, _ := Decode(data)
		decoder := json.NewDecoder(strings.NewReader(string(text)))
		decoder.DisallowUnknownFields()
		err := decoder.Decode(&want)
		if mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err); ok && strings.HasPrefix(mismatch.Value, "number ") {
			return // such as 3.0, which only JSON takes
		}
		if err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%q gave %+v, and encoding/json %+v, %v", data, got, want, err)
		}
	})
}
