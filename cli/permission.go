package cli

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/coincide-bft/coincide/internal/owner"
	"github.com/coincide-bft/coincide/internal/shell"
)

// permissionHint says who owns a file that could not be used, if that is another user. If
// it is in this user's folder, as after a copy with sudo, it gives the command that fixes it.
func permissionHint(err error) string {
	denied, ok := errors.AsType[*fs.PathError](err)
	if !ok || !errors.Is(denied, fs.ErrPermission) {
		return ""
	}
	path := denied.Path
	holder, known := ownerAt(path)
	for !known && path != filepath.Dir(path) { // a folder on the way is closed, or the file is new
		path = filepath.Dir(path)
		holder, known = ownerAt(path)
	}
	user := os.Geteuid()
	if !known || holder.User == user {
		return ""
	}
	hint := fmt.Sprintf("; %s belongs to user %d, and this is user %d", path, holder.User, user)
	if above, known := ownerAt(filepath.Dir(path)); known && above.User == user {
		hint += fmt.Sprintf(": as root, run chown -R %d:%d %s", user, os.Getegid(), shell.Path(path))
	}
	return hint
}

func ownerAt(path string) (owner.Owner, bool) {
	info, err := os.Stat(path)
	if err != nil {
		return owner.Owner{}, false
	}
	return owner.Of(info)
}
