package store

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/durable"
)

const (
	formatVersion = 1
	formatLayout  = "coincide store %d\nchain %s\n"
	maxFormatSize = 1 << 10

	formatFile   = "FORMAT"
	lockFile     = "LOCK"
	witnessFile  = "WITNESS"
	recordsDir   = "records"
	blocksDir    = "blocks"
	idsDir       = "ids"
	indexDir     = "index"
	snapshotsDir = "snapshots"

	anyWrite = vfs.WriteCategoryUnspecified
)

// sizes are part of the format. Tests shrink them, to cross each edge often.
type sizes struct {
	file       uint64 // bytes in each file of a stream
	generation uint64 // transactions in each generation of the index
}

var formatSizes = sizes{file: 64 << 20, generation: 1 << 24}

// A folder is where a store is.
type folder struct {
	fs    vfs.FS
	dir   string
	sizes sizes
}

func newFolder(files vfs.FS, dir string, sizes sizes) folder {
	if files == nil {
		files = diskOf(dir)
	}
	return folder{files, dir, sizes}
}

func (f folder) path(name string) string { return f.fs.PathJoin(f.dir, name) }

// acquire makes the folder if need be, and locks it.
func (f folder) acquire() (io.Closer, error) {
	if err := durable.MakeDir(f.fs, f.dir); err != nil {
		return nil, err
	}
	return f.tryLock()
}

func (f folder) tryLock() (io.Closer, error) {
	path := f.path(lockFile)
	if vfs.Root(f.fs) == vfs.Default {
		// Within a process the lock goes by name, so a folder must have just one.
		dir, err := filepath.Abs(f.dir)
		if err == nil {
			dir, err = filepath.EvalSymlinks(dir)
		}
		if err != nil {
			return nil, err
		}
		path = filepath.Join(dir, lockFile)
	}
	lock, err := f.fs.Lock(path)
	if err == nil {
		return lock, nil
	}
	if heldElsewhere(err) {
		return nil, fmt.Errorf("%w; stop that one first", ErrLocked)
	}
	return nil, err
}

// checkEmpty passes a folder that does not exist, or has only what a mount or a lock leaves.
func (f folder) checkEmpty() error {
	names, err := f.fs.List(f.dir)
	if i := slices.IndexFunc(names, IsContent); i >= 0 {
		return fmt.Errorf("the folder holds %q; choose a new or empty one", names[i])
	}
	return ignoreMissing(err)
}

// IsContent is false for what a mount or a lock leaves in a folder.
func IsContent(name string) bool { return name != lockFile && name != "lost+found" }

// claim checks that the folder is of this format and chain, or makes it so if it is new.
func (f folder) claim(id chain.Hash) error {
	found, err := f.readFormat()
	if errors.Is(err, fs.ErrNotExist) {
		names, err := f.fs.List(f.dir)
		if err != nil {
			return err
		}
		if slices.Contains(names, recordsDir) || slices.Contains(names, blocksDir) || slices.Contains(names, idsDir) {
			return fmt.Errorf("%w: there is data but no %s, as after an unfinished backup or restore; empty the folder and start again", ErrDamaged, formatFile)
		}
		return f.writeFormat(id)
	}
	if err != nil {
		return err
	}
	return sameChain(found, id)
}

func sameChain(data, genesis chain.Hash) error {
	if data != genesis {
		return fmt.Errorf("the data is of chain %v, but the genesis is of chain %v; use the matching genesis or another home", data, genesis)
	}
	return nil
}

func (f folder) readFormat() (chain.Hash, error) {
	file, err := f.fs.Open(f.path(formatFile))
	if err != nil {
		return chain.Hash{}, err
	}
	defer file.Close()
	text, err := io.ReadAll(io.LimitReader(file, maxFormatSize))
	if err != nil {
		return chain.Hash{}, err
	}
	return parseFormat(string(text))
}

func parseFormat(text string) (chain.Hash, error) {
	var version int
	var digits string
	if n, _ := fmt.Sscanf(text, formatLayout, &version, &digits); n > 0 && version != formatVersion {
		return chain.Hash{}, fmt.Errorf("the data has format version %d, and this release reads version %d; use the release that wrote it", version, formatVersion)
	}
	id, err := chain.ParseHash(digits)
	if err != nil {
		return chain.Hash{}, fmt.Errorf("%s is %w: it names no version and chain", formatFile, ErrDamaged)
	}
	return id, nil
}

func (f folder) writeFormat(id chain.Hash) error {
	draft := f.path(formatFile + ".new")
	if err := durable.WriteFile(f.fs, draft, strings.NewReader(fmt.Sprintf(formatLayout, formatVersion, id))); err != nil {
		return err
	}
	if err := f.fs.Rename(draft, f.path(formatFile)); err != nil {
		return err
	}
	return durable.SyncDir(f.fs, f.dir)
}
