package textfile

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"slices"
	"unicode/utf16"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"golang.org/x/text/transform"
)

const (
	// sampleBytes is how much of a stream's start decides its encoding.
	sampleBytes = 4096
	utf8Mark    = "\xef\xbb\xbf"
)

// wide is UTF-16 or UTF-32 in one byte order. As a transformer it passes whole
// characters through and fails at a broken one, which the library's decoder
// would replace without a word.
type wide struct {
	transform.NopResetter
	name     string
	mark     string
	size     int
	order    binary.ByteOrder
	encoding encoding.Encoding
}

// wideEncodings has UTF-32 first, because one of its marks begins with UTF-16's.
func wideEncodings() []wide {
	return []wide{
		{name: "UTF-32", mark: "\xff\xfe\x00\x00", size: 4, order: binary.LittleEndian, encoding: utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)},
		{name: "UTF-32", mark: "\x00\x00\xfe\xff", size: 4, order: binary.BigEndian, encoding: utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)},
		{name: "UTF-16", mark: "\xff\xfe", size: 2, order: binary.LittleEndian, encoding: unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)},
		{name: "UTF-16", mark: "\xfe\xff", size: 2, order: binary.BigEndian, encoding: unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)},
	}
}

// newReader drops a byte order mark and turns UTF-16 and UTF-32 into UTF-8. Any
// other bytes pass unchanged.
func newReader(r io.Reader) io.Reader {
	sample, r := readSample(r)
	from := func(offset int) io.Reader { return io.MultiReader(bytes.NewReader(sample[offset:]), r) }
	if bytes.HasPrefix(sample, []byte(utf8Mark)) {
		return from(len(utf8Mark))
	}
	encodings := wideEncodings()
	for _, e := range encodings {
		if bytes.HasPrefix(sample, []byte(e.mark)) {
			return e.decode(from(len(e.mark)))
		}
	}
	if i := slices.IndexFunc(encodings, func(e wide) bool { return e.evident(sample) }); i >= 0 {
		return encodings[i].decode(from(0))
	}
	return from(0)
}

// readSample returns the start of r, and the rest. It stops early at a line
// without a zero byte, so that a slow pipe's first line is not held back.
func readSample(r io.Reader) ([]byte, io.Reader) {
	buffered := bufio.NewReaderSize(r, sampleBytes)
	var sample []byte
	for len(sample) < sampleBytes && (bytes.LastIndexByte(sample, '\n') < 1 || bytes.IndexByte(sample, 0) >= 0) {
		more, err := buffered.Peek(len(sample) + 1)
		if err != nil {
			return bytes.Clone(more), failedReader{err}
		}
		sample, _ = buffered.Peek(buffered.Buffered()) // cannot fail for what is buffered
	}
	sample = bytes.Clone(sample)
	_, _ = buffered.Discard(len(sample))
	return sample, buffered
}

// failedReader repeats the error that ended a reader, which may not do so itself.
type failedReader struct{ err error }

func (r failedReader) Read([]byte) (int, error) { return 0, r.err }

// evident reports whether sample, which has no mark, is clearly text in e. It
// must hold no control character in e. Then it is either mostly ASCII or, in
// another script, has line ends in e and is no text in UTF-8.
func (e wide) evident(sample []byte) bool {
	var all, ascii, lineEnds int
	for rest := sample; len(rest) > 0; all++ {
		r, size := e.next(rest)
		if size == 0 {
			break
		}
		if !utf8.ValidRune(r) || isControl(r) {
			return false
		}
		if r < utf8.RuneSelf {
			ascii++
		}
		if r == '\n' || r == '\r' {
			lineEnds++
		}
		rest = rest[size:]
	}
	if 2*ascii > all {
		return all > 1 || len(sample) == e.size
	}
	narrow := bytes.ReplaceAll(sample, []byte{0}, nil)
	return lineEnds > 0 && (!utf8.Valid(narrow) || bytes.ContainsFunc(narrow, isControl))
}

func isControl(r rune) bool { return r < ' ' && (r < '\t' || r > '\r') && r != '\x1b' }

// next returns the first character of b and its size, which is 0 if b ends too
// soon. For a broken character it returns a rune that is not valid.
func (e wide) next(b []byte) (rune, int) {
	if len(b) < e.size {
		return 0, 0
	}
	if e.size == 4 {
		return rune(e.order.Uint32(b)), 4
	}
	r := rune(e.order.Uint16(b))
	if !utf16.IsSurrogate(r) {
		return r, 2
	}
	if len(b) < 4 {
		return 0, 0
	}
	if pair := utf16.DecodeRune(r, rune(e.order.Uint16(b[2:]))); pair != utf8.RuneError {
		return pair, 4
	}
	return r, 2
}

func (e wide) decode(r io.Reader) io.Reader {
	return e.encoding.NewDecoder().Reader(transform.NewReader(r, e))
}

// Transform implements [transform.Transformer].
func (e wide) Transform(dst, src []byte, atEOF bool) (nDst, nSrc int, err error) {
	n := 0
	for n < len(src) && err == nil {
		switch r, size := e.next(src[n:]); {
		case size == 0 && !atEOF:
			err = transform.ErrShortSrc
		case size == 0 || !utf8.ValidRune(r):
			err = fmt.Errorf("the text is %s, and has a broken character: save it again as UTF-8", e.name)
		case n+size > len(dst):
			err = transform.ErrShortDst
		default:
			n += size
		}
	}
	return copy(dst, src[:n]), n, err
}
