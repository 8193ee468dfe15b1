package textfile

import "strings"

// UnifyLineEnds returns text with LF in place of each CRLF and each CR.
func UnifyLineEnds(text string) string {
	return strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(text)
}
