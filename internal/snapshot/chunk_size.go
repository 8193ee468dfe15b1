package snapshot

// ChunkSize returns the bytes in the chunk with a number.
func (m *Manifest) ChunkSize(chunk int) int {
	part, _, i := m.locate(chunk)
	return part.chunkSize(i)
}
