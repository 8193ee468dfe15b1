package main

import (
	"maps"
	"slices"
)

// facts are things about a version that a program may rely on, each named in a line.
type facts map[string]bool

// without returns, in order and after a label, the facts that other lacks.
func (f facts) without(other facts, label string) (lines []string) {
	for _, fact := range slices.Sorted(maps.Keys(f)) {
		if !other[fact] {
			lines = append(lines, label+": "+fact)
		}
	}
	return lines
}
