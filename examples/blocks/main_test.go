package main

import "testing"

func Example() {
	main()
	// Output:
	// agreed on 2
	// agreed on 3
	// agreed on 5
	// agreed on 7
	// agreed on 11
}

func TestOnlyTheNextPrimeIsValid(t *testing.T) {
	for payload, valid := range map[string]bool{"11": true, "7": false, "9": false, "13": false, "011": false, "": false} {
		if err := (&primes{last: 7}).ValidatePayload(t.Context(), 5, []byte(payload)); (err == nil) != valid {
			t.Errorf("%q after 7: %v", payload, err)
		}
	}
}
