package replica

import (
	"flag"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/coincide-bft/coincide/internal/record"
)

// The property tests are seeded, unless -rapid.seed says otherwise.
func TestMain(m *testing.M) {
	_ = flag.Set("rapid.seed", "1")
	m.Run()
}

func TestNothingRunsBeforeItsWritesAreDurableOrOutOfOrder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var o output
		var made, given, durable uint64
		var queued, ran []int
		expect := func(write uint64) func() {
			serial := len(queued)
			queued = append(queued, serial)
			return func() {
				if ran = append(ran, serial); durable < write {
					t.Fatalf("something that needs write %d ran with %d durable", write, durable)
				}
			}
		}
		collect := func() {
			for _, w := range o.take().Writes {
				if given++; w.Height != given {
					t.Fatalf("write %d is given out as number %d", w.Height, given)
				}
			}
		}
		finish := func(count uint64) {
			durable += count
			o.durable(int(count))
		}
		t.Repeat(map[string]func(*rapid.T){
			"write":        func(*rapid.T) { made++; o.write(record.Write{Height: made}, expect(made)) },
			"write lazily": func(*rapid.T) { made++; o.writeLazily(record.Write{Height: made}, nil) },
			"wait":         func(*rapid.T) { o.afterWrites(expect(given)) },
			"sync":         func(t *rapid.T) { finish(rapid.Uint64Range(0, given-durable).Draw(t, "count")) },
			"":             func(*rapid.T) { collect() },
		})
		o.flush()
		collect()
		if finish(given - durable); given != made || !slices.Equal(ran, queued) {
			t.Fatalf("%d of %d writes were given out, and of %v there ran %v", given, made, queued, ran)
		}
	})
}

func TestWakeIsTheEarliestTimeStillToCome(t *testing.T) {
	o := output{now: start}
	next := start
	if o.due(start.Add(time.Hour)) || !o.due(start) || !o.every(&next, time.Minute) || o.every(&next, time.Minute) {
		t.Error("a time came early or late")
	}
	if wake := o.take().Wake; !wake.Equal(start.Add(time.Minute)) || !o.take().Wake.IsZero() {
		t.Errorf("it asked for %v", wake.Sub(start))
	}
}
