//go:build linux

package main

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/anishathalye/porcupine"
)

const checkTimeout = 5 * time.Minute // for all keys; running out is a failure

// register models one key. Its inputs are events.
func register() porcupine.Model {
	return porcupine.Model{
		Init: func() any { return "" },
		Step: func(state, input, _ any) (bool, any) {
			e := input.(event)
			if e.Op.writes() {
				return true, e.Op.Value
			}
			return !e.Answered || e.Answer == state, state
		},
	}
}

// checkLinearizable uses only what the clients saw, not the chain.
func checkLinearizable(events []event, timeout time.Duration) error {
	deadline, byKey := time.Now().Add(timeout), operations(events)
	for _, key := range slices.Sorted(maps.Keys(byKey)) {
		switch porcupine.CheckOperationsTimeout(register(), byKey[key], max(time.Until(deadline), 1)) {
		case porcupine.Illegal:
			return fmt.Errorf("the history of key %s is not linearizable", key)
		case porcupine.Unknown:
			return fmt.Errorf("the history of key %s could not be checked within %v", key, timeout)
		}
	}
	return nil
}

// operations groups the events by key, and closes those without an answer, which would
// otherwise stay open for ever and make the search exponential. Since no value is written
// twice, this changes no verdict: a write whose value an answer shows took effect before
// that answer, and any other can be taken never to have happened.
func operations(events []event) map[string][]porcupine.Operation {
	firstSeen := map[string]time.Duration{}
	for _, e := range events {
		if at, seen := firstSeen[e.Answer]; e.Answered && (!seen || e.Return < at) {
			firstSeen[e.Answer] = e.Return
		}
	}
	byKey := map[string][]porcupine.Operation{}
	for _, e := range events {
		if !e.Answered {
			at, seen := firstSeen[e.Op.Value]
			if !e.Op.writes() || !seen {
				continue
			}
			e.Return = max(at, e.Call)
		}
		byKey[e.Op.Key] = append(byKey[e.Op.Key], porcupine.Operation{Input: e, Call: int64(e.Call), Return: int64(e.Return)})
	}
	return byKey
}
