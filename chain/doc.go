// Package chain holds what a Coincide network signs and stores, and checks all of it
// without a network. Most programs need only these names:
//
//   - to apply blocks: [Block], [Tx], [TxID], [Hash] and [Result];
//   - to found a chain: [Genesis], [GenesisOptions], [App] and [Card];
//   - to check a node's word: [Client] and [TxProof];
//   - to change a chain: [Edit], [Rules] and [Set].
//
// # Reading a block
//
// A [Block] is final once a node shows it. [Block.Txs] yields each [Tx] that an
// application must apply, and leaves out repeats of recent ones. [Block.Timestamp] is the
// block's time. A transaction is known by its [TxID], which is a [Hash]. A [Result] is what
// the application made of it.
//
// # A genesis
//
// A [Genesis] founds a chain: it has the first members, the first [Rules], and an [App],
// which is the application's name and first state. [ParseGenesis] reads a genesis.json.
// [NewGenesis] makes one from [GenesisOptions] and each founder's [Card], which is a member's
// name and public keys, signed by that member.
//
// # A light client
//
// A [Client] checks what a node says, and trusts only the genesis. Make one with
// [NewClient], and give [Client.Verify] the block that ended each epoch, in order, and the
// blocks that you care about. [Client.VerifyTx] checks the [TxProof] that a transaction is
// in a block. [VerifyHistory] also takes a [Checkpoint], a block that you trust. Package
// client fetches all of these from a node.
//
// # Changing the members or the rules
//
// An epoch is a run of blocks with one [Set] of members and one set of rules. An [Edit]
// says how the next is to differ, and each member approves it with Approve in package node.
// The last block of an epoch has the next set in [Block.NewSet], and [Genesis.RulesOf]
// returns the rules that go with it.
//
// # The rest
//
// The other names are the parts of a block, and what a node makes and checks them with. They
// matter only to a program that audits a chain, or drives package agreement itself.
//
//   - A block's parts: a [Header], a [Body] that lists each [Batch] of transactions, and
//     the [Certificate] of votes that made it final. An [Outline] lacks the batches.
//   - Votes: a [Voter] signs a [Vote] for a [Slot], which is one [Step] of a height. A
//     [Verifier] checks it, and returns it as [Verified]. [Evidence] proves that a member
//     has signed conflicting votes.
//   - Following a chain: [State] is what the blocks so far have settled, such as each
//     member's [Approval] of a [Change]. [State.Derive] makes the next block of a proposal.
//   - Keys: [Signer] and [CardSigner] are implemented in package keystore.
//
// Whatever is hashed or signed has a fixed big-endian layout behind a domain
// tag; docs/formats.md lists them.
package chain
