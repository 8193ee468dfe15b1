package textfile

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
)

func collect(r io.Reader, limit int) (lines []string, err error) {
	var kept [][]byte // until the end, to show that no slice is reused
	for line, lineErr := range Lines(r, "txs.txt", limit) {
		if err = lineErr; err == nil {
			kept = append(kept, line)
		}
	}
	for _, line := range kept {
		lines = append(lines, string(line))
	}
	return lines, err
}

func TestLinesAreTheSameHoweverSaved(t *testing.T) {
	want := []string{"first", " ", "çà 🙂", strings.Repeat("long", 1250), "last"}
	for _, end := range []string{"\n", "\r\n", "\r", "\n\n", "\r\r\n"} {
		body := strings.Join(want, end)
		for _, text := range []string{body, end + body + end, "\ufeff" + body + end} {
			for name, data := range savedAs(text) {
				for _, r := range []io.Reader{bytes.NewReader(data), iotest.OneByteReader(bytes.NewReader(data))} {
					if got, err := collect(r, 5000); err != nil || !slices.Equal(got, want) {
						t.Errorf("%.20q in %s: got %.20q, %v", text, name, got, err)
					}
				}
			}
		}
	}
}

func TestLinesKeepBytesThatAreNotText(t *testing.T) {
	for _, want := range [][]string{{"caf\xe9", "\xff\xfe"}, {"a\x00b", "c\x00d"}, {"key\x00value"}, {"\x00\x01\x02\x03"}, {"abcd\x00"}} {
		if got, err := collect(strings.NewReader(strings.Join(want, "\n")+"\n"), 100); err != nil || !slices.Equal(got, want) {
			t.Errorf("got %q, %v; want %q", got, err, want)
		}
	}
}

type endless struct{}

func (endless) Read(p []byte) (int, error) { return copy(p, bytes.Repeat([]byte("x"), len(p))), nil }

func TestLongLineIsNamed(t *testing.T) {
	for _, r := range []io.Reader{
		strings.NewReader("12345\r\n\r\n123456\r\nmore"),
		io.MultiReader(strings.NewReader("12345\r\r"), endless{}),
	} {
		got, err := collect(r, 5)
		if !slices.Equal(got, []string{"12345"}) || err == nil || !strings.HasPrefix(err.Error(), "txs.txt: line 3: longer than the limit of 5 bytes") {
			t.Errorf("got %q, %v", got, err)
		}
	}
}

func TestFailedReadYieldsNoPartOfALine(t *testing.T) {
	failure := errors.New("disk failed")
	for name, data := range savedAs("whole\npart") {
		got, err := collect(io.MultiReader(bytes.NewReader(data), iotest.ErrReader(failure)), 100)
		if !slices.Equal(got, []string{"whole"}) || !errors.Is(err, failure) {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
	}
}

func TestLinesDoNotWaitForMore(t *testing.T) {
	rest := strings.NewReader("second\n")
	for line, err := range Lines(io.MultiReader(strings.NewReader("a\n"), rest), "pipe", 100) {
		if string(line) != "a" || err != nil || rest.Len() == 0 {
			t.Errorf("got %q, %v, with %d bytes unread", line, err, rest.Len())
		}
		return
	}
	t.Error("no line")
}

func FuzzLines(f *testing.F) {
	f.Add([]byte("a\r\n\nb\rc\xff"), uint8(2))
	f.Fuzz(func(t *testing.T, data []byte, limit uint8) {
		want := strings.FieldsFunc(string(data), func(r rune) bool { return r == '\r' || r == '\n' })
		long := slices.IndexFunc(want, func(line string) bool { return len(line) > int(limit) })
		if long >= 0 {
			want = want[:long]
		}
		got, err := collect(iotest.HalfReader(strings.NewReader(utf8Mark+string(data))), int(limit))
		if !slices.Equal(got, want) || (err != nil) != (long >= 0) {
			t.Errorf("got %q, %v; want %q", got, err, want)
		}
	})
}
