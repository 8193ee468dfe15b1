package e2e

import (
	"os/exec"
	"strconv"
)

// ownGroup has a command's children killed with it.
func ownGroup(cmd *exec.Cmd) {
	cmd.Cancel = func() error { return exec.Command("taskkill", "/T", "/F", "/PID", strconv.Itoa(cmd.Process.Pid)).Run() }
}
