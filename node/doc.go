// Package node runs a member or an observer of a Coincide chain inside your program.
//
// Fill in a [Config], or read one with [LoadHome]. Then [Open] a node, [Node.Submit]
// transactions, take each final block in an [Application], and [Node.Close] it.
// [Node.SubmitAndWait] also waits for the transaction's [Receipt]. There is no global
// state: any number of nodes and chains can share a process.
//
// # Applications
//
// The simplest application is an [ApplyFunc]. Any other implements [Application], and may
// add any of these:
//
//   - [Initializer] takes its first state from the genesis.
//   - [Checker] refuses a transaction when it is submitted.
//   - [Reporter] gives each transaction a result.
//   - [Querier] answers [Node.Query].
//   - [Persister] keeps its state on disk, so that old blocks may be pruned.
//   - [Snapshotter] or [VerifyingSnapshotter] lets a node join without the old blocks.
//   - [Builder] or [BlockBuilder] adds a payload of its own to each block.
//
// [Node.ServeHTTPService] serves an application's own routes.
//
// # Watching and changing a chain
//
// [Node.Blocks] follows the chain, and [Node.Status] says what the node is doing.
// [Node.CheckChange], [Node.Approve] and [Node.Withdraw] change the members or the rules.
// The types that these share with the HTTP API are described in package client.
package node
