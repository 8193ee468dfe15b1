package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/coincide-bft/coincide/client"
)

// clientFlags say which running node a command talks to.
type clientFlags struct {
	home, url, token string
	timeout          time.Duration
	asJSON           bool

	certificate string // the home's file, if its node speaks TLS
}

// A nodeCall is the work of a command that talks to a running node.
type nodeCall func(ctx context.Context, c *client.Client, args []string) error

// bind gives cmd the flags, and makes call its work.
func (f *clientFlags) bind(cmd *cobra.Command, call nodeCall) *cobra.Command {
	addHomeFlag(cmd, &f.home)
	cmd.Flags().StringVar(&f.url, "url", "", "the node's `URL`, in place of a home (default $COINCIDE_URL)")
	cmd.Flags().StringVar(&f.token, "token", "", "the node's `TOKEN` for writes (default $COINCIDE_TOKEN, or the home's)")
	cmd.Flags().DurationVar(&f.timeout, "timeout", 0, "give up after a `TIME` such as 30s (default: never)")
	cmd.MarkFlagsMutuallyExclusive("home", "url")
	addJSONFlag(cmd, &f.asJSON)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		notes := &notices{out: cmd.ErrOrStderr()}
		c, err := f.connect(client.Config{Retrying: notes.retrying, Waiting: notes.waiting})
		if err != nil {
			return err
		}
		defer c.Close()
		notes.client = c
		ctx, cancel := f.bounded(cmd.Context())
		defer cancel()
		return f.forTerminal(call(ctx, c, args))
	}
	return cmd
}

func (f *clientFlags) bounded(ctx context.Context) (context.Context, context.CancelFunc) {
	if f.timeout == 0 {
		return context.WithCancel(ctx)
	}
	return context.WithTimeoutCause(ctx, f.timeout, fmt.Errorf("gave up after %v", f.timeout))
}

// connect never sends a home's token to a URL that was given apart from it.
func (f *clientFlags) connect(cfg client.Config) (*client.Client, error) {
	if f.timeout < 0 {
		return nil, usageError("--timeout cannot be %v", f.timeout)
	}
	url := f.url
	cfg.Token = cmp.Or(f.token, os.Getenv("COINCIDE_TOKEN"))
	if url == "" && f.home == "" {
		url = os.Getenv("COINCIDE_URL")
	}
	if url == "" {
		h, err := openHome(f.home)
		if err != nil {
			return nil, fmt.Errorf("%w (or name a running node with --url)", err)
		}
		f.certificate, _ = h.TLSFiles()
		return homeClient(h, f.certificate, cfg)
	}
	c, err := client.New(url, cfg)
	if err != nil {
		return nil, usageError("%w", err)
	}
	return c, nil
}

// forTerminal makes an error safe to print: a node's may quote a transaction.
func (f *clientFlags) forTerminal(err error) error {
	if err == nil || errors.As(err, new(wrongUsage)) || errors.Is(err, errTxFailed) {
		return err
	}
	if errors.Is(err, client.ErrUnauthorized) {
		return errors.New("the node needs its token, and this is not it: set COINCIDE_TOKEN, or give --token")
	}
	if errors.As(err, new(*client.WrongNodeError)) && !errors.As(err, new(*client.UnfinishedError)) {
		err = fmt.Errorf("%w. That is not the home's node: start the home's on a port of its own (http in config.toml), or name the other's home", err)
	}
	if errors.Is(err, client.ErrCertificate) && f.certificate != "" {
		err = fmt.Errorf("%w, that in %s; if that file is new, have the node read it, by SIGHUP or a restart", err, f.certificate)
	} else if errors.Is(err, client.ErrCertificate) {
		err = fmt.Errorf("%w; use the node's home, or on Linux name the certificate's file in SSL_CERT_FILE", err)
	}
	return errors.New(printable(err.Error()))
}

// printable writes as escapes whatever a terminal might act on.
func printable(text string) string {
	var out strings.Builder
	for len(text) > 0 {
		r, size := utf8.DecodeRuneInString(text)
		if r != utf8.RuneError && strconv.IsPrint(r) {
			out.WriteRune(r)
		} else {
			out.WriteString(strings.Trim(strconv.Quote(text[:size]), `"`))
		}
		text = text[size:]
	}
	return out.String()
}

// A printout is text for people, in which all that came from a node is made printable.
type printout struct{ strings.Builder }

func (p *printout) line(format string, args ...any) {
	p.WriteString(printable(fmt.Sprintf(format, args...)) + "\n")
}

func (p *printout) field(label, format string, args ...any) {
	p.line("%-13s%s", label, fmt.Sprintf(format, args...))
}

func (p *printout) writeTo(w io.Writer) error {
	_, err := io.WriteString(w, p.String())
	return err
}
