package keystore

import "testing"

func TestPassphraseWithALineEnd(t *testing.T) {
	keys, _ := testKeys(t, 1)
	for saved, given := range map[string]string{"right": "right\r\n", "as it was\n": "as it was\n"} {
		dir := t.TempDir()
		must(t, keys.save(dir, cheapLock(saved)))
		if _, err := Load(dir, answer(given)); err != nil {
			t.Errorf("%q: %v", given, err)
		}
	}
}
