package textfile

import (
	"fmt"
	"strings"
	"testing"
)

func TestWholeNumbersInAnySpelling(t *testing.T) {
	for number, want := range map[string]string{
		"3.0": "3", "3e0": "3", "0.3E+1": "3", "1e2": "100", "-0.0": "0",
		"3.5": "", "-1.0": "", "65536.0": "", "3.00000000000000000001": "", "1e-999999999": "", "1e999": "",
	} {
		var got testFile
		err := JSON(fmt.Appendf(nil, `{"members": [{"port": %s}, {"port" : %[1]s }], "Default": 7.0}`, number), &got)
		if want == "" && !strings.HasPrefix(fmt.Sprint(err), "members[0].port: expected a whole number") ||
			want != "" && (err != nil || fmt.Sprint(got.Members[0].Port) != want || got.Members[1].Port != got.Members[0].Port || got.Default != 7) {
			t.Errorf("%s: got %+v, %v", number, got, err)
		}
	}
	if err := JSON([]byte("1.8446744073709550e19"), new(uint64)); err == nil {
		t.Error("a number that has lost digits was taken")
	}
}

func TestLenientPassesOverWhatItDoesNotKnow(t *testing.T) {
	var got testFile
	if err := Lenient([]byte("\ufeff"+`{"later": {"a": [1.5]}, "pair": null, "Default": 3.0}`), &got); err != nil || got.Default != 3 {
		t.Errorf("got %+v, %v", got, err)
	}
	if err := Lenient([]byte(`{"later": 1, "Default": "3"}`), &got); !strings.HasPrefix(fmt.Sprint(err), "Default: expected a whole number") {
		t.Errorf("got %v", err)
	}
}
