package main

import "time"

// worldDelays are one-way delays in milliseconds between Virginia, Oregon, Frankfurt, Tokyo,
// São Paulo, London and Singapore. They are round figures, and were not measured.
var worldDelays = [...][7]time.Duration{
	{0, 33, 45, 73, 58, 38, 108},
	{33, 0, 70, 49, 87, 64, 83},
	{45, 70, 0, 113, 102, 8, 78},
	{73, 49, 113, 0, 128, 105, 35},
	{58, 87, 102, 128, 0, 93, 163},
	{38, 64, 8, 105, 93, 0, 85},
	{108, 83, 78, 35, 163, 85, 0},
}

// delayed reports whether the links are slower than loopback.
func (s scenario) delayed() bool { return s.World || s.Delay > 0 }

// delayBetween returns the delay of one link, which is the same both ways.
func (s scenario) delayBetween(a, b int) time.Duration {
	if s.World {
		return worldDelays[a][b] * time.Millisecond
	}
	return s.Delay
}

func (s scenario) longestDelay() (longest time.Duration) {
	for a := range s.Nodes {
		for b := range a {
			longest = max(longest, s.delayBetween(a, b))
		}
	}
	return longest
}
