package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/coincide-bft/coincide/chain"
)

const (
	maxAnswer     = 256 << 20 // bytes
	answerTimeout = time.Minute
	pollEvery     = 200 * time.Millisecond
)

var errNotFound = errors.New("the node does not have it")

// server is a node's HTTP API. Nothing that it returns has been verified.
type server struct{ url string }

func (s server) height(ctx context.Context) (uint64, error) {
	status, err := get[struct {
		Height uint64 `json:"height"`
	}](ctx, s, "/v1/status")
	return status.Height, err
}

func (s server) epochEnds(ctx context.Context) ([]uint64, error) {
	members, err := get[struct {
		EpochEnds []uint64 `json:"epoch_ends"`
	}](ctx, s, "/v1/members")
	return members.EpochEnds, err
}

func (s server) block(ctx context.Context, height uint64) (*chain.Block, error) {
	b, err := get[chain.Block](ctx, s, fmt.Sprint("/v1/blocks/", height))
	if err == nil && b.Height != height {
		err = fmt.Errorf("asked for block %d, and got block %d", height, b.Height)
	}
	return &b, err
}

func (s server) awaitBlock(ctx context.Context, height uint64) (*chain.Block, error) {
	for {
		if b, err := s.block(ctx, height); !errors.Is(err, errNotFound) {
			return b, err
		}
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-time.After(pollEvery):
		}
	}
}

func get[T any](ctx context.Context, s server, path string) (answer T, err error) {
	ctx, cancel := context.WithTimeout(ctx, answerTimeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, strings.TrimSuffix(s.url, "/")+path, nil)
	if err != nil {
		return answer, err
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return answer, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(http.MaxBytesReader(nil, response.Body, maxAnswer))
	switch {
	case err != nil:
	case response.StatusCode == http.StatusOK:
		err = json.Unmarshal(body, &answer)
	case response.StatusCode == http.StatusNotFound:
		err = fmt.Errorf("%w: %.200q", errNotFound, body)
	default:
		err = fmt.Errorf("status %d: %.200q", response.StatusCode, body)
	}
	if err != nil {
		return answer, fmt.Errorf("GET %s: %w", path, err)
	}
	return answer, nil
}
