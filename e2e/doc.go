// Package e2e tests the coincide program from outside, as separate processes on
// loopback. The tests need bash and curl.
package e2e
