//go:build !unix

package owner

import "io/fs"

// Of returns a file's owner. It is false on a system that has no such numbers.
func Of(fs.FileInfo) (Owner, bool) { return Owner{}, false }

func hasOtherNames(fs.FileInfo) bool { return false }
