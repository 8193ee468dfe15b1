package chain

// MaxResultBytes is the most data that a node keeps of one [Result].
const MaxResultBytes = 64 << 10

// Result is what an application made of a transaction. No certificate covers it, unless the
// application puts it into its digest.
type Result struct {
	Code uint32 `json:"code"` // 0 is success
	Data []byte `json:"data"`
}
