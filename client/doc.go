// Package client talks to a Coincide node over its HTTP API. It needs none of the code that
// runs a node.
//
// [New] makes a [Client]. [Client.SubmitAndWait] has a transaction committed and returns what
// the application made of it, [Client.Query] reads the application's state, and [Client.Blocks]
// follows the chain.
//
// [Client.Status] and [Client.Members] describe the node and its chain, and
// [Client.Approve] changes the members or the rules. A node's refusal is an [*Error], which
// [errors.Is] matches with [ErrNotFound] and the like. Most other types are the JSON of the
// API's requests and answers.
//
// A client takes its node's word. To trust no single node, give the blocks and proofs that it
// fetches to a [chain.Client], which checks their certificates.
package client
