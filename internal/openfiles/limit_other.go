//go:build !unix

package openfiles

import "math"

// Limit returns the process's limit, of which this system has none that a node could reach.
func Limit() int { return math.MaxInt32 }
