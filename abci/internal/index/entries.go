package index

import (
	"bytes"
	"encoding/binary"

	abci "github.com/cometbft/cometbft/abci/types"
)

// An entry lists the places in a block that have a term.
type entry struct {
	term  term
	steps []byte // varints: how far each place is past the one before, which for the first is -1
	next  int    // the last place, plus one
}

func (e *entry) add(place int) {
	if place >= e.next {
		e.steps, e.next = binary.AppendUvarint(e.steps, uint64(place+1-e.next)), place+1
	}
}

// placesOf reads an entry's steps, up to any that is damaged.
func placesOf(steps []byte) (places []int) {
	const mostPlaces = 1 << 30
	for place := -1; ; {
		step, n := binary.Uvarint(steps)
		if n <= 0 || step == 0 || step > uint64(mostPlaces-place) {
			return places
		}
		place += int(step)
		places, steps = append(places, place), steps[n:]
	}
}

// indexed reports whether the application wants an attribute found.
func indexed(event *abci.Event, a *abci.EventAttribute) bool {
	return a.Index && event.Type != "" && a.Key != ""
}

// entriesOf returns those of a block's transactions.
func entriesOf(b *Block) []entry {
	entries := append(make([]entry, 0, 2*len(b.Txs)), entry{term: anyTx})
	byHash, byText := make(map[term]int, len(b.Txs)), map[string]int{}
	note := func(text []byte, place int) {
		at, known := byText[string(text)]
		if !known {
			at, entries = len(entries), append(entries, entry{term: eventTerm(text)})
			byText[string(text)] = at
		}
		entries[at].add(place)
	}
	var text []byte
	for place, result := range b.Results.TxResults {
		t := hashTerm(termTx, b.Hashes[place][:])
		at, known := byHash[t]
		if !known {
			at, entries = len(entries), append(entries, entry{term: t})
			byHash[t] = at
		}
		entries[at].add(place)
		entries[0].add(place)
		for _, event := range result.Events {
			for _, a := range event.Attributes {
				if indexed(&event, &a) {
					text = append(append(append(text[:0], event.Type...), '.'), a.Key...)
					if bytes.IndexByte(text, 0) >= 0 { // no query can name it, and it would pass for a tag with a value
						continue
					}
					note(text, place)
					text = append(append(text, 0), a.Value...)
					note(text, place)
				}
			}
		}
	}
	return entries
}
