package logging

import (
	"encoding/json"
	"log"
	"testing"
)

// QUIC warns of small UDP buffers this way.
func TestStandardLoggerKeepsTheFormat(t *testing.T) {
	_, out := capture(t, "info", "json")
	log.Printf("failed to sufficiently increase receive buffer size")
	var got struct{ Level, Msg string }
	if text := out(); json.Unmarshal([]byte(text), &got) != nil || got.Level != "WARN" || got.Msg != "failed to sufficiently increase receive buffer size" {
		t.Errorf("got %s", text)
	}
}
