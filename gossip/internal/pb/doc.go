// Package pb holds the protobuf envelopes of package gossip.
package pb

//go:generate protoc --go_out=. --go_opt=paths=source_relative wire.proto
