package textfile

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"iter"
)

// Lines yields each line of r that is not empty, as it arrives, in a slice that
// the caller may keep. A line ends with LF, CRLF or CR, which is left off.
// Encodings are read as by [Decode], except that bytes which are not UTF-8 pass
// unchanged.
//
// An error ends the sequence, and holds name and the line's number. A line of
// more than maxLine bytes, once decoded, is one; no more of it is read.
func Lines(r io.Reader, name string, maxLine int) iter.Seq2[[]byte, error] {
	return func(yield func([]byte, error) bool) {
		lines := lineReader{in: bufio.NewReader(newReader(r)), limit: maxLine}
		for number := 1; ; number++ {
			line, err := lines.next()
			if err != nil && !errors.Is(err, io.EOF) {
				yield(nil, fmt.Errorf("%s: line %d: %w", name, number, err))
				return
			}
			if len(line) > 0 && !yield(line, nil) || err != nil {
				return
			}
		}
	}
}

// lineReader stands in for a bufio.Scanner, which hands over the part of a line
// before a failed read as if it were whole.
type lineReader struct {
	in      *bufio.Reader
	limit   int
	afterCR bool
}

// next returns the next line, with io.EOF if it is the last.
func (l *lineReader) next() ([]byte, error) {
	var line []byte
	for {
		if _, err := l.in.Peek(1); err != nil {
			return line, err
		}
		chunk, _ := l.in.Peek(l.in.Buffered()) // cannot fail for what is buffered
		taken := len(chunk)
		end := bytes.IndexAny(chunk, "\r\n")
		endsCRLF := l.afterCR && chunk[0] == '\n'
		l.afterCR = end >= 0 && chunk[end] == '\r'
		if end >= 0 {
			chunk, taken = chunk[:end], end+1
		}
		if len(line)+len(chunk) > l.limit {
			return nil, fmt.Errorf("longer than the limit of %d bytes: shorten or split it", l.limit)
		}
		line = append(line, chunk...)
		_, _ = l.in.Discard(taken)
		if end >= 0 && !endsCRLF {
			return line, nil
		}
	}
}
