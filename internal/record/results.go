package record

import (
	"encoding/binary"
	"errors"
	"math"

	"github.com/coincide-bft/coincide/chain"
)

// EncodeResults gives the number of results, and for each a 0 if it is nil, and otherwise its
// code plus 1, its length and its data. The numbers are varints.
func EncodeResults(results []*chain.Result) []byte {
	data := binary.AppendUvarint(make([]byte, 0, 8+2*len(results)), uint64(len(results)))
	for _, r := range results {
		if r == nil {
			data = append(data, 0)
		} else {
			data = binary.AppendUvarint(binary.AppendUvarint(data, uint64(r.Code)+1), uint64(len(r.Data)))
			data = append(data, r.Data...)
		}
	}
	return data
}

var errMalformed = errors.New("a malformed list of results")

// ParseResults undoes [EncodeResults]. The results share data.
func ParseResults(data []byte) ([]*chain.Result, error) {
	sound := true
	number := func(most uint64) uint64 {
		value, n := binary.Uvarint(data)
		if sound = sound && n > 0 && value <= most; !sound {
			return 0
		}
		data = data[n:]
		return value
	}
	count := number(uint64(len(data)))
	results, values := make([]*chain.Result, count), make([]chain.Result, count)
	for i := range results {
		code := number(math.MaxUint32 + 1)
		if code == 0 {
			continue
		}
		length := number(chain.MaxResultBytes)
		if length > uint64(len(data)) {
			return nil, errMalformed
		}
		values[i], results[i], data = chain.Result{Code: uint32(code - 1), Data: data[:length:length]}, &values[i], data[length:]
	}
	if !sound || len(data) > 0 {
		return nil, errMalformed
	}
	return results, nil
}
