//go:build unix

package textfile

import (
	"os"
	"regexp"
	"strconv"

	"golang.org/x/sys/unix"
)

var descriptorPath = regexp.MustCompile(`^/(?:dev/stdin|(?:dev|proc/self)/fd/(\d{1,9}))$`)

// Open is [os.Open], except that /dev/stdin and /dev/fd/N always work. Linux will not open
// them by name if they are a socket, or a pipe that another user made, as under sudo.
func Open(path string) (*os.File, error) {
	f, err := os.Open(path)
	if match := descriptorPath.FindStringSubmatch(path); err != nil && match != nil {
		inherited, _ := strconv.Atoi("0" + match[1])
		// What this process opened itself is closed on exec, and what it was handed is not.
		if flags, err := unix.FcntlInt(uintptr(inherited), unix.F_GETFD, 0); err == nil && flags&unix.FD_CLOEXEC == 0 {
			if fd, err := unix.FcntlInt(uintptr(inherited), unix.F_DUPFD_CLOEXEC, 0); err == nil {
				return os.NewFile(uintptr(fd), path), nil
			}
		}
	}
	return f, err
}
