package chain

// Common returns a clone with only what every node has alike. It lacks the approvals that are
// tallied apart, which decide nothing.
func (s *State) Common() *State {
	c := s.Clone()
	c.apart = apartTally{}
	return c
}
