// Package chain holds what a Coincide network signs and stores (genesis, votes,
// batches, blocks and certificates) and checks all of it without a network.
//
// A light client needs only [ParseGenesis], [Client] and [Block]. A node also
// follows [State], checks votes with a [Verifier] and signs them with a [Voter].
//
// Whatever is hashed or signed has a fixed big-endian layout behind a domain
// tag; docs/formats.md lists them.
package chain
