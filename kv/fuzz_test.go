package kv

import (
	"bytes"
	"slices"
	"testing"
)

func FuzzTx(f *testing.F) {
	for _, seed := range []string{"a=1", "a==", "=tag=a=1", "==a=", "=a", "a"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, tx []byte) {
		key, value, err := parse(tx)
		if err != nil {
			return
		}
		plain := slices.Concat(key, []byte("="), value)
		if len(key) == 0 || bytes.ContainsRune(key, '=') || !bytes.HasSuffix(tx, plain) || tx[0] != '=' && len(tx) != len(plain) {
			t.Errorf("it sets %q to %q", key, value)
		}
	})
}

func FuzzFirstState(f *testing.F) {
	for _, seed := range []string{"b=2\r\n\r\na=1=\n", "\xef\xbb\xbfa=", "\xff\xfea\x00=\x001\x00", "a=1\na=2", "=1", "\n\ufeffa=1", "\n\ufeff=1"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		state, err := FirstState(text)
		if err != nil {
			return
		}
		if again, err := FirstState(state); err != nil || !bytes.Equal(again, state) {
			t.Errorf("a genesis would hold %q, which a node reads as %q: %v", state, again, err)
		}
	})
}
