// Package withdrawal has the mark by which a member takes its approval back. The member
// approves the current set under a policy that no set can meet, and that differs for each
// member. So nodes of every release count that in place of the approval, and no other
// correct member approves it.
package withdrawal

import "github.com/coincide-bft/coincide/sortition"

// firstFaulty, plus a member's index, is the count of faulty members in its withdrawal.
const firstFaulty = 1_000_000_000

// Faulty returns what the policy of a member's withdrawal has.
func Faulty(member int) sortition.Faulty { return sortition.FaultyCount(firstFaulty + member) }

// Is reports whether a change to a set with this policy is a withdrawal.
func Is(p sortition.Policy) bool { return p.Faulty.Of(0) >= firstFaulty } // only a count is above 0 for no members
