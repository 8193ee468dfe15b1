package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/home"
	"github.com/coincide-bft/coincide/internal/store"
)

func newBackupCommand() *cobra.Command {
	var dir, out string
	cmd := &cobra.Command{
		Use:   "backup",
		Short: "Copy a node's data, whether it runs or not",
		Long: `Backup copies a home's data into a new or empty folder. A node that is running
makes the copy itself, and goes on committing meanwhile.

The copy holds no keys. Back up keys/ and config.toml once, and apart.`,
		Example: "  coincide backup --home alice --out backups/monday",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if out == "" {
				return usageError("give --out, the folder to write")
			}
			h, g, err := openJoinedHome(dir)
			if err != nil {
				return err
			}
			height, err := backUp(cmd.Context(), h, g, out)
			if err != nil {
				return err
			}
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "%s has the chain through block %d\n", out, height)
			return err
		},
	}
	addHomeFlag(cmd, &dir)
	cmd.Flags().StringVar(&out, "out", "", "the new or empty folder `DIR` to write")
	return cmd
}

func newRestoreCommand() *cobra.Command {
	var dir, from string
	cmd := &cobra.Command{
		Use:   "restore",
		Short: "Give a home the data of a backup",
		Long: `Restore copies a backup, of any node of the chain, into a home that has no data.
It overwrites nothing: move the home's data/ away first.

The node then fetches the later blocks, and asks the members for its own earlier
votes before it votes again.`,
		Example: "  coincide restore --home alice --from backups/monday",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if from == "" {
				return usageError("give --from, the folder that 'coincide backup' wrote")
			}
			h, g, err := openJoinedHome(dir)
			if err != nil {
				return err
			}
			height, err := restoreData(h, g, from)
			if err != nil {
				return err
			}
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "%s has the chain through block %d\n", h.Dir, height)
			return err
		},
	}
	addHomeFlag(cmd, &dir)
	cmd.Flags().StringVar(&from, "from", "", "the backup's folder `DIR`")
	return cmd
}

func openJoinedHome(flag string) (*home.Home, *chain.Genesis, error) {
	h, err := openHome(flag)
	if err != nil {
		return nil, nil, err
	}
	g, err := h.Genesis()
	return h, g, err
}

// backUp returns a height that the copy has reached.
func backUp(ctx context.Context, h *home.Home, g *chain.Genesis, out string) (uint64, error) {
	if !h.HasData() {
		return 0, fmt.Errorf("%s has no data to copy: its node has never run", h.Dir)
	}
	s, err := h.OpenData(g)
	if errors.Is(err, store.ErrLocked) {
		return requestBackup(ctx, h.Path(home.DataDir), out)
	}
	if err != nil {
		return 0, err
	}
	height := s.Height()
	return height, errors.Join(s.Backup(out), s.Close())
}

func restoreData(h *home.Home, g *chain.Genesis, from string) (uint64, error) {
	data := h.Path(home.DataDir)
	if h.HasData() {
		return 0, fmt.Errorf("%s is not empty, and data is never overwritten: stop the node, and move it away", data)
	}
	if err := store.Restore(from, data); err != nil {
		return 0, err
	}
	s, err := h.OpenData(g)
	if errors.Is(err, store.ErrLocked) {
		return 0, err // a node has started on the copy
	}
	if err != nil {
		return 0, errors.Join(fmt.Errorf("%s cannot be used: %w", from, err), discardCopy(data))
	}
	height := s.Height()
	return height, s.Close()
}

// discardCopy empties a folder that was empty before a restore. It may be a mount point.
func discardCopy(dir string) error {
	entries, err := os.ReadDir(dir)
	for _, e := range slices.DeleteFunc(entries, func(e os.DirEntry) bool { return e.Name() == "lost+found" }) {
		err = errors.Join(err, os.RemoveAll(filepath.Join(dir, e.Name())))
	}
	return err
}
