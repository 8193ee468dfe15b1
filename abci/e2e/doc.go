// Package e2e tests coincide-abci as separate processes, each with an unmodified application of
// CometBFT's in a process of its own. A proxy between the two checks every call, and can kill either.
//
// A usual run kills at a few calls. To kill at all of them:
//
//	go test ./e2e -run Kill -every-kill
package e2e
