package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/client"
	"github.com/coincide-bft/coincide/internal/textfile"
)

// repeatsLookedUp bounds the repeats whose fate a command asks for, as each costs the node a proof.
const repeatsLookedUp = 10

type submitCommand struct {
	clientFlags
	file string
	wait bool

	cmd        *cobra.Command
	client     *client.Client
	limits     chain.Limits
	count      int
	repeats    int
	readsLines bool
	failed     int
	result     submitResult // kept for --json only
}

// submitResult is the output of --json.
type submitResult struct {
	client.Submitted
	Receipts []client.Receipt `json:"receipts,omitempty"` // with --wait
}

func newSubmitCommand() *cobra.Command {
	s := new(submitCommand)
	s.cmd = &cobra.Command{
		Use:   "submit [TRANSACTION]...",
		Short: "Submit transactions to a running node",
		Long: `Submit sends each argument as a transaction or, without arguments, each line of
a file or of standard input that is not empty. It prints a transaction's hash
once that is on the node's disk, and with --wait its height and index once it
is final. While the node is full it keeps trying. Interrupting it takes nothing
back: it then says whether the node has accepted what it was waiting for.

With --wait it also prints each result that the application gives. If any has a
code other than 0, it sends the rest all the same, and then exits with 3.

A repeat of a recent transaction is skipped, and marked as a repeat, so running
it again does no harm.`,
		Example: `  coincide submit --home net/node0 --wait "hello"
  coincide submit --home net/node0 --file orders.txt
  tail -f events.log | coincide submit --url 127.0.0.1:4002`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) > 0 && s.file != "" {
				return errors.New("give transactions as arguments or in --file, not both")
			}
			if slices.Contains(args, "") {
				return errors.New("a transaction must have at least one byte")
			}
			return nil
		},
	}
	s.cmd.Flags().StringVar(&s.file, "file", "", "submit each line of `FILE`; - is standard input")
	s.cmd.Flags().BoolVar(&s.wait, "wait", false, "wait until the transactions are final")
	return s.bind(s.cmd, s.run)
}

func (s *submitCommand) run(ctx context.Context, c *client.Client, args []string) error {
	rules, err := c.Rules(ctx)
	if err != nil {
		return err
	}
	s.client, s.limits = c, rules.Limits
	if s.readsLines = len(args) == 0 || slices.Equal(args, []string{"-"}); s.readsLines {
		err = s.sendLines(ctx)
	} else {
		txs := make([][]byte, len(args))
		for i, arg := range args {
			txs[i] = []byte(arg)
		}
		err = s.send(ctx, txs)
	}
	switch {
	case err != nil && s.count > 0:
		return fmt.Errorf("after %s had been accepted: %w", counted(s.count, "transaction"), err)
	case err != nil:
		return err
	case s.count == 0:
		return errors.New("the input holds no transaction")
	case s.asJSON:
		err = printJSON(s.cmd.OutOrStdout(), s.result)
	}
	if err == nil && s.failed > 0 {
		return fmt.Errorf("%d of %s %w", s.failed, counted(s.count, "transaction"), errTxFailed)
	}
	return err
}

func (s *submitCommand) sendLines(ctx context.Context) error {
	input, name := s.cmd.InOrStdin(), "standard input"
	if s.file != "" && s.file != "-" {
		file, err := textfile.Open(s.file)
		if err != nil {
			return err
		}
		defer file.Close()
		input, name = file, s.file
	}
	if isKeyboard(input) {
		fmt.Fprintln(s.cmd.ErrOrStderr(), "Type a transaction a line, and end with Ctrl-D.")
	}
	read := readAhead(ctx, textfile.Lines(input, name, s.limits.TxBytes))
	for {
		group, unreadable := nextGroup(ctx, read, groupLines)
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		if err := errors.Join(s.send(ctx, group), unreadable); err != nil || len(group) == 0 {
			return err
		}
	}
}

func isKeyboard(r io.Reader) bool {
	file, ok := r.(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}

// send makes requests of up to a batch each, for which any node has room in time.
func (s *submitCommand) send(ctx context.Context, txs [][]byte) error {
	for len(txs) > 0 {
		count, bytes := 1, len(txs[0])+chain.TxOverhead
		for ; count < min(len(txs), groupLines); count++ {
			if bytes += len(txs[count]) + chain.TxOverhead; bytes > s.limits.BatchBytes {
				break
			}
		}
		answer, err := s.request(ctx, txs[:count])
		if err != nil {
			return s.explain(ctx, err, txs[:count], len(txs)-count)
		}
		s.count, txs = s.count+count, txs[count:]
		if err := s.report(ctx, answer); err != nil {
			return err
		}
	}
	return nil
}

func (s *submitCommand) request(ctx context.Context, txs [][]byte) (answer submitResult, err error) {
	if !s.wait {
		answer.Submitted, err = s.client.Submit(ctx, txs...)
		return answer, err
	}
	answer.Receipts, err = s.client.SubmitAllAndWait(ctx, txs...)
	for i, r := range answer.Receipts {
		if answer.Hashes = append(answer.Hashes, r.Hash); r.Repeat {
			answer.Repeats = append(answer.Repeats, i)
		}
		if r.Failed() {
			s.failed++
		}
	}
	return answer, err
}

// explain says what became of a request that failed, and of those that were to follow it.
func (s *submitCommand) explain(ctx context.Context, err error, sent [][]byte, unsent int) error {
	subject := fmt.Sprintf("transaction %v is", chain.TxID(sent[0]))
	if len(sent) > 1 {
		subject = fmt.Sprintf("%d transactions, from %v on, are", len(sent), chain.TxID(sent[0]))
	}
	next := "To go on waiting, submit the same again: a repeat is skipped"
	if unsent > 0 || s.readsLines {
		next = "Nothing later was sent. " + next
	}
	return explainUnfinished(ctx, s.client, err, subject, next)
}

func (s *submitCommand) report(ctx context.Context, answer submitResult) error {
	var p printout
	switch {
	case s.asJSON:
		for _, i := range answer.Repeats {
			s.result.Repeats = append(s.result.Repeats, len(s.result.Hashes)+i)
		}
		s.result.Hashes = append(s.result.Hashes, answer.Hashes...)
		s.result.Receipts = append(s.result.Receipts, answer.Receipts...)
	case s.wait:
		for _, r := range answer.Receipts {
			p.line("%s", receiptInWords(r))
		}
	default:
		for _, hash := range answer.Hashes {
			p.line("%v", hash)
		}
		for _, i := range answer.Repeats {
			s.noteRepeat(ctx, answer.Hashes[i])
		}
	}
	return p.writeTo(s.cmd.OutOrStdout())
}

// noteRepeat writes to standard error, since scripts take standard output for the hashes.
func (s *submitCommand) noteRepeat(ctx context.Context, id chain.Hash) {
	fate := "the node had it already"
	if s.repeats++; s.repeats <= repeatsLookedUp {
		if r, err := s.client.WithoutRetries().Locate(ctx, id); err == nil {
			fate = fmt.Sprintf("it is final, at height %d", r.Height)
		} else if errors.Is(err, client.ErrPending) {
			fate = "it is pending"
		}
	}
	fmt.Fprintf(s.cmd.ErrOrStderr(), "%v is a repeat: %s\n", id, fate)
}
