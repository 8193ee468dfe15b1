package sortition

import (
	"encoding/json"
	"testing"
)

func TestParseFaulty(t *testing.T) {
	for _, c := range []struct {
		text, canonical string
		of1000          int
	}{
		{"max", "max", 333},
		{" MAX ", "max", 333},
		{"0", "0", 0},
		{"010", "10", 10},
		{"0%", "0%", 0},
		{"10 %", "10%", 100},
		{"12.500000%", "12.5%", 125},
		{".5%", "0.5%", 5},
		{"2.9%", "2.9%", 29},
		{"33.3999%", "33.3999%", 333},
		{"100%", "100%", 1000},
	} {
		f, err := ParseFaulty(c.text)
		if err != nil || f.String() != c.canonical || f.Of(1000) != c.of1000 {
			t.Errorf("%+v: got %v, which is %d; error %v", c, f, f.Of(1000), err)
		}
	}
	for _, text := range []string{"", "%", ".%", "-1", "-1%", "+1", "0.1", "1e1%", "1.2.3%", "1.-2%", "12,5%", "101%", "0.00001%", "99999999999999999999"} {
		if f, err := ParseFaulty(text); err == nil {
			t.Errorf("%q was read as %v", text, f)
		}
	}
}

func TestPolicyAsJSON(t *testing.T) {
	const text = `{"faulty":"12.5%","security":40}`
	var p Policy
	if err := json.Unmarshal([]byte(text), &p); err != nil {
		t.Fatal(err)
	}
	if got, err := json.Marshal(p); err != nil || string(got) != text {
		t.Errorf("got %s, %v", got, err)
	}
}

func FuzzParseFaulty(f *testing.F) {
	for _, text := range []string{"max", "3", "12.5%"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		parsed, err := ParseFaulty(text)
		if err != nil {
			return
		}
		if again, err := ParseFaulty(parsed.String()); err != nil || again != parsed || parsed.Of(MaxMembers) < 0 {
			t.Errorf("%q gave %v, and that %v, %v", text, parsed, again, err)
		}
	})
}
