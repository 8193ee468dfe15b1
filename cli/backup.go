package cli

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/backup"
	"github.com/coincide-bft/coincide/internal/home"
	"github.com/coincide-bft/coincide/internal/store"
)

func newBackupCommand() *cobra.Command {
	var dir, out string
	cmd := &cobra.Command{
		Use:   "backup",
		Short: "Copy a node's data, whether it runs or not",
		Long: `Backup copies a home's data into a new or empty folder. A node that is running
makes the copy itself, and goes on committing meanwhile. All of the copy is read
back and checked.

The copy holds no keys. Back up keys/ and config.toml apart, and with them
epoch.json, after each change of the members.

Nor does it hold the application's own files, in data/app/. After a restore the
node rebuilds the application's state from the blocks, or from a snapshot.`,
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
It overwrites nothing: move the home's data/ away first. Every block and record is
checked, and a damaged backup leaves the home as it was.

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
			height, err := restoreData(cmd.Context(), h, g, from)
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
		return backup.Request(ctx, h.Path(home.DataDir), out)
	}
	if err != nil {
		return 0, err
	}
	height := s.Height()
	defer context.AfterFunc(ctx, func() { _ = s.Close() })() // which ends the backup, and removes it
	if err = errors.Join(s.Backup(out), s.Close()); errors.Is(err, store.ErrClosed) {
		return 0, errors.New("interrupted; no backup was made")
	}
	return height, err
}

func restoreData(ctx context.Context, h *home.Home, g *chain.Genesis, from string) (uint64, error) {
	data := h.Path(home.DataDir)
	if h.HasData() {
		return 0, fmt.Errorf("%s is not empty, and data is never overwritten: stop the node, and move it away", data)
	}
	if err := store.Restore(ctx, from, data, g); err != nil {
		if ctx.Err() != nil {
			return 0, errors.New("interrupted; nothing was restored")
		}
		return 0, err
	}
	s, err := h.OpenData(g)
	if err != nil {
		return 0, fmt.Errorf("%s is restored and checked, but: %w", data, err)
	}
	height := s.Height()
	return height, s.Close()
}
