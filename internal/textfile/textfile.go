// Package textfile reads text as editors and shells really save it: with or
// without a byte order mark, in UTF-8, UTF-16 or UTF-32, with any line ending.
package textfile

import (
	"bytes"
	"fmt"
	"io"
	"math"
	"strings"
	"unicode/utf8"
)

// Decode returns data as UTF-8 without a byte order mark. Line endings are kept.
// What is not text in a Unicode encoding gets an error that names the line.
func Decode(data []byte) ([]byte, error) {
	text, err := io.ReadAll(newReader(bytes.NewReader(data)))
	if err != nil {
		return nil, fmt.Errorf("line %d: %w", lineAt(text, len(text)), err)
	}
	for i := 0; i < len(text); {
		r, size := utf8.DecodeRune(text[i:])
		if r == 0 || r == utf8.RuneError && size == 1 {
			return nil, fmt.Errorf("line %d: byte 0x%02x is not UTF-8 text: save the file as UTF-8", lineAt(text, i), text[i])
		}
		i += size
	}
	return text, nil
}

// BareLine returns text without a byte order mark before it, or line ends after it.
func BareLine(text string) string {
	return strings.TrimRight(strings.TrimPrefix(text, utf8Mark), "\r\n")
}

// Read returns what [Decode] does for a file or pipe of at most limit bytes. Every
// error names the path.
func Read(path string, limit int64) ([]byte, error) {
	f, err := Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return ReadAll(f, path, limit)
}

// ReadAll is [Read] for what is open already.
func ReadAll(r io.Reader, name string, limit int64) ([]byte, error) {
	data, err := io.ReadAll(io.LimitReader(r, min(limit, math.MaxInt64-1)+1))
	if err != nil {
		return nil, err
	}
	if int64(len(data)) > limit {
		return nil, fmt.Errorf("%s is larger than the limit of %d bytes: check that it is the right file", name, limit)
	}
	text, err := Decode(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return text, nil
}

// lineAt returns the number, from 1, of the line that holds text[offset].
func lineAt(text []byte, offset int) int {
	before := text[:offset]
	return 1 + bytes.Count(before, []byte("\n")) + bytes.Count(before, []byte("\r")) - bytes.Count(before, []byte("\r\n"))
}
