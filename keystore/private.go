package keystore

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/coincide-bft/coincide/internal/owner"
	"github.com/coincide-bft/coincide/internal/shell"
)

// checkPrivate refuses a key file that is open to users who are not the node's. It follows
// links, as container platforms mount their secrets through them.
func checkPrivate(path string) error {
	info, err := os.Stat(path)
	if err != nil {
		return fmt.Errorf("read keys: %w", err)
	}
	if !info.Mode().IsRegular() {
		return fmt.Errorf("%s is not a regular file, so it cannot hold keys", path)
	}
	holder, known := owner.Of(info)
	if !known { // Windows has no such bits
		return nil
	}
	mode, ours := info.Mode().Perm(), isNodesGroup(holder.Group, filepath.Join(path, "..", ".."))
	if mode&0o007 == 0 && (mode&0o070 == 0 || ours) {
		return nil
	}
	whom := "other users"
	if mode&0o007 == 0 {
		whom = fmt.Sprintf("other users, those of group %d, which is not the node's", holder.Group)
	}
	remedy := "chmod 600 " + shell.Path(path)
	if user := os.Geteuid(); user != 0 && user != holder.User { // that would shut the node out too
		remedy = fmt.Sprintf("chgrp %d %s && chmod 440 %[2]s", os.Getegid(), shell.Path(path))
	}
	return fmt.Errorf("%s is open to %s (mode %04o): mount it with mode 0440 and the node's group, or run %s", path, whom, mode, remedy)
}

// isNodesGroup also passes root's group, which systemd's credentials have, and, for root, the
// group of the service whose home it works on.
func isNodesGroup(group int, home string) bool {
	if service, ok := owner.Heir(home); ok && group == service.Group {
		return true
	}
	groups, _ := os.Getgroups() // without them, only the main one counts
	return group == 0 || group == os.Getegid() || slices.Contains(groups, group)
}
