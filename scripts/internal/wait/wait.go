// Package wait pauses and polls, for as long as a context lasts.
package wait

import (
	"context"
	"time"
)

const retryEvery = 25 * time.Millisecond

// Sleep pauses for d. It returns an error if ctx ends first.
func Sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-time.After(d):
		return nil
	}
}

// Retry tries until there is no error or the limit has passed, and returns the last error.
func Retry(ctx context.Context, limit time.Duration, try func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	for {
		if err := try(ctx); err == nil || Sleep(ctx, retryEvery) != nil {
			return err
		}
	}
}
