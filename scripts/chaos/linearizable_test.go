//go:build linux

package main

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"
)

func wantError(t *testing.T, err error, part string) {
	t.Helper()
	if (err == nil) != (part == "") || !strings.Contains(fmt.Sprint(err), part) {
		t.Errorf("got the error %v, want %q", err, part)
	}
}

func put(value string) op { return op{Key: "k", Value: value} }

func TestTamperedHistories(t *testing.T) {
	wrote := func(at time.Duration, value string) event {
		return event{Op: put(value), Call: at, Return: at + 1, Answered: true}
	}
	read := func(at time.Duration, found string) event {
		return event{Op: op{Key: "k"}, Call: at, Return: at + 1, Answered: true, Answer: found}
	}
	gaveUp := func(at time.Duration, value string) event { return event{Op: put(value), Call: at, Return: at + 1} }
	const illegal = "not linearizable"
	for name, c := range map[string]struct {
		events []event
		fails  string
	}{
		"in order":                        {[]event{wrote(0, "a"), wrote(10, "b"), read(20, "b")}, ""},
		"a stale read":                    {[]event{wrote(0, "a"), wrote(10, "b"), read(20, "a")}, illegal},
		"a lost write":                    {[]event{wrote(0, "a"), read(10, "")}, illegal},
		"a value from nowhere":            {[]event{read(0, "a")}, illegal},
		"unanswered, and never seen":      {[]event{gaveUp(0, "a"), read(10, "")}, ""},
		"unanswered, and seen much later": {[]event{gaveUp(0, "a"), read(10, ""), read(20, "a")}, ""},
		"unanswered, and seen too early":  {[]event{read(0, "a"), gaveUp(10, "a")}, illegal},
		"unanswered, and applied twice":   {[]event{gaveUp(0, "a"), read(5, "a"), wrote(10, "b"), read(20, "a")}, illegal},
	} {
		t.Run(name, func(t *testing.T) { wantError(t, checkLinearizable(c.events, time.Minute), c.fails) })
	}
}

// The textbook way leaves an unanswered operation open for ever.
func TestClosingUnansweredOperationsChangesNoVerdict(t *testing.T) {
	random, verdicts := rand.New(rand.NewPCG(1, 2)), map[bool]int{}
	for range 3000 {
		var events []event
		var open []porcupine.Operation
		for i := range 6 {
			e := event{Op: op{Key: "k"}, Call: time.Duration(random.IntN(20)), Answered: random.IntN(2) == 0}
			if e.Return = e.Call + time.Duration(random.IntN(8)); i < 3 {
				e.Op = put(fmt.Sprint(i))
			}
			end := int64(math.MaxInt64)
			if e.Answered {
				end = int64(e.Return)
			}
			if e.Answered && !e.Op.writes() {
				e.Answer = []string{"", "0", "1", "2"}[random.IntN(4)]
			}
			events, open = append(events, e), append(open, porcupine.Operation{Input: e, Call: int64(e.Call), Return: end})
		}
		want := porcupine.CheckOperations(register(), open)
		if err := checkLinearizable(events, time.Minute); (err == nil) != want {
			t.Fatalf("got %v, but linearizable is %v, for %+v", err, want, events)
		}
		verdicts[want]++
	}
	if verdicts[true] < 100 || verdicts[false] < 100 {
		t.Errorf("the verdicts are too one-sided to show anything: %v", verdicts)
	}
}
