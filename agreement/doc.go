// Package agreement holds Coincide's protocols as pure state machines. They have no
// clock, goroutine, socket, file or randomness of their own, so a node and a
// simulator drive the same code. None is safe for concurrent use.
//
// A driver gives a [Machine] verified votes with Add, calls Advance, writes
// [Output.Store] to disk, and only then lets anyone see [Output.Send]. Messages may
// be lost as long as drivers swap a [Summary] now and then, and send what the other
// lacks.
//
// An application needs none of this package. [Config.Overlaps], and the methods Follow,
// Underived, Derive, Seconded and Leading of a Height, are for overlapping heights:
// a driver that decides one height after another leaves them alone.
//
// [Height] decides one block. [NewBinary], [NewMultivalued], [NewCoin] and [NewDP]
// run one protocol of the papers once. Comments cite these:
//
//   - CKS: Cohen, Keidar and Spiegelman, "Not a COINcidence".
//   - Crain: Crain, "Two More Algorithms for Randomized Signature-Free Asynchronous
//     Binary Byzantine Consensus".
//   - CK: Cohen and Keidar, on multivalued agreement with sampled committees.
//   - DP: Dufoulon and Pandurangan, "Improved Byzantine Agreement under an Adaptive
//     Adversary".
//
// As in CKS, a step waits for W votes, of which at most B are faulty. Without
// sampling those are the other papers' n−t and t. docs/protocol.md has the rules, and
// every departure from the papers.
package agreement
