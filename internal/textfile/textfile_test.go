package textfile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf16"
	"unicode/utf8"
)

// savedAs returns text in every encoding, by name.
func savedAs(text string) map[string][]byte {
	saved := map[string][]byte{"UTF-8": []byte(text)}
	for _, order := range []binary.AppendByteOrder{binary.LittleEndian, binary.BigEndian} {
		var b16, b32 []byte
		for _, unit := range utf16.Encode([]rune(text)) {
			b16 = order.AppendUint16(b16, unit)
		}
		for _, r := range text {
			b32 = order.AppendUint32(b32, uint32(r))
		}
		saved["UTF-16 "+order.String()], saved["UTF-32 "+order.String()] = b16, b32
	}
	return saved
}

func TestDecodeReadsEveryEncoding(t *testing.T) {
	for _, text := range []string{
		"", "a", "{}", "name = \"é\"\r\n", "привет\nмир\n", "中文，一二三\n", "a \ufffd stays\n",
		strings.Repeat("a line with 🙂\n", 2000),
	} {
		for _, mark := range []string{"", "\ufeff"} {
			for name, data := range savedAs(mark + text) {
				if got, err := Decode(data); err != nil || string(got) != text {
					t.Errorf("%.30q in %s: got %.30q, %v", mark+text, name, got, err)
				}
			}
		}
	}
}

func TestDecodeNamesWhatIsNotText(t *testing.T) {
	for data, want := range map[string]string{
		"one\r\ntwo\rcaf\xe9":              "line 3: byte 0xe9 is not UTF-8",
		"\x00\x01\x02":                     "line 1: byte 0x00",
		"\xff\xfea\x00\n\x00b":             "line 2: the text is UTF-16",
		"\xfe\xff\x00a\xd8\x00\x00b":       "line 1: the text is UTF-16",
		"\xfe\xff\xdc\x00":                 "UTF-16",
		"\x00\x00\xfe\xff\x00\x11\x00\x00": "UTF-32",
		"\xff\xfe\x00\x00\xff\xff\xff\xff": "UTF-32",
	} {
		if _, err := Decode([]byte(data)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", data, err, want)
		}
	}
}

func TestRead(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "file")
	if _, err := Read(path, 10); !errors.Is(err, fs.ErrNotExist) || !strings.Contains(err.Error(), path) {
		t.Errorf("a missing file: %v", err)
	}
	if _, err := Read(dir, 10); err == nil || !strings.Contains(err.Error(), dir) {
		t.Errorf("a folder: %v", err)
	}
	if err := os.WriteFile(path, []byte("\ufefftext"), 0o600); err != nil {
		t.Fatal(err)
	}
	if got, err := Read(path, 7); err != nil || string(got) != "text" {
		t.Errorf("at the limit: %q, %v", got, err)
	}
	if _, err := Read(path, 6); err == nil || !strings.Contains(err.Error(), path+" is larger than the limit of 6") {
		t.Errorf("past the limit: %v", err)
	}
}

func FuzzDecode(f *testing.F) {
	for _, data := range savedAs("a 🙂\r\n") {
		f.Add(data)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if got, err := Decode(data); err == nil && (!utf8.Valid(got) || bytes.IndexByte(got, 0) >= 0) {
			t.Errorf("%q gave %q", data, got)
		}
		if !utf8.Valid(data) || bytes.IndexByte(data, 0) >= 0 {
			return
		}
		for name, saved := range savedAs("\ufeff" + string(data)) {
			if got, err := Decode(saved); err != nil || !bytes.Equal(got, data) {
				t.Errorf("%q in %s gave %q, %v", data, name, got, err)
			}
		}
		if got, err := Decode(data); err != nil || string(got) != strings.TrimPrefix(string(data), "\ufeff") {
			t.Errorf("%q gave %q, %v", data, got, err)
		}
	})
}
