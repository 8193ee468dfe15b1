package cli

import (
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/coincide-bft/coincide/internal/home"
	"github.com/coincide-bft/coincide/internal/logging"
	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/testnet"
)

const swarmTokenEnv = "COINCIDE_HTTP_TOKEN"

type swarmFlags struct {
	genesisFlags
	blocks    int
	txs       string
	byzantine []string
	crash     int
	dir       string
	serve     bool
	http      string
	rate      int
	logLevel  string
	json      bool

	needsToken bool // node0 does, for a write
}

func newSwarmCommand(app *App) *cobra.Command {
	f := swarmFlags{blocks: 20}
	cmd := &cobra.Command{
		Use:   "swarm",
		Short: "Run a whole network in this process",
		Long: `Swarm starts a new chain with all of its nodes in this process, on real loopback
sockets. Each node is given one address and finds the rest.

With --txs it runs until every line of the file is committed on every correct node.
Without, it makes transactions of its own. It exits with 1 unless those nodes hold
the same chain.`,
		Example: `  coincide swarm --txs README.md                       # commit a file's lines
  coincide swarm --crash 2                             # two of seven stop after block 1
  coincide swarm --byzantine equivocate:1,spoil:1      # two of seven misbehave
  coincide swarm --nodes 64 --faulty 3 --security 20   # sampled committees
  coincide swarm --serve --rate 20                     # keep running, with a web page`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	f.add(cmd, 7)
	f.addAllButLimits(cmd, app)
	flags := cmd.Flags()
	flags.Var(boundedInt{&f.blocks, 0, math.MaxInt32}, "blocks", "run until there are at least `N` blocks; with --txs, none are needed by default")
	flags.StringVar(&f.txs, "txs", "", "commit each line of `FILE` as a transaction; - is standard input")
	flags.StringSliceVar(&f.byzantine, "byzantine", nil, fmt.Sprintf("make nodes faulty, as `KIND:COUNT`; the kinds are %v", testnet.Faults()))
	flags.Var(boundedInt{&f.crash, 0, testnet.MaxNodes}, "crash", "stop `K` nodes after the first block")
	flags.StringVar(&f.dir, "dir", "", "keep the genesis and the nodes' homes in a new `DIR`, not a temporary one")
	flags.BoolVar(&f.serve, "serve", false, "keep running until Ctrl-C, with the HTTP API and the page")
	flags.StringVar(&f.http, "http", "127.0.0.1:0", "with --serve, node0's `HOST:PORT`; port 0 takes a free one, and a host other than loopback needs $"+swarmTokenEnv)
	flags.Var(boundedInt{&f.rate, 0, 1_000_000}, "rate", "with --serve, go on making `N` transactions a second")
	flags.StringVar(&f.logLevel, "log-level", "error", "log the nodes from this `LEVEL` up: debug, info, warn or error")
	addJSONFlag(cmd, &f.json)
	return cmd
}

func (f *swarmFlags) run(cmd *cobra.Command) error {
	log, err := logging.Setup(cmd.ErrOrStderr(), f.logLevel, "text")
	if err != nil {
		return usageError("%w", err)
	}
	defer log.Close()
	options, err := f.clusterOptions(cmd, log)
	if err != nil {
		return usageError("%w", err)
	}
	if options.Genesis, err = f.options(); err != nil {
		return err
	}
	if _, err := f.app.own.runsOn(options.Genesis.App); err != nil {
		return usageError("--app: %w", err)
	}
	s := &swarm{swarmFlags: f, faults: options.Faults, out: cmd.OutOrStdout(), progress: cmd.OutOrStdout(), notes: cmd.ErrOrStderr()}
	if f.json {
		s.progress = cmd.ErrOrStderr()
	}
	if f.txs != "" {
		file, err := openLines(f.txs, cmd.InOrStdin())
		if err != nil {
			return err
		}
		defer file.close()
		s.lines = file.lines
	}
	err = s.run(cmd.Context(), options)
	if errors.Is(err, context.Canceled) && cmd.Context().Err() != nil {
		return errors.New("interrupted")
	}
	return err
}

func (f *swarmFlags) clusterOptions(cmd *cobra.Command, logger *logging.Log) (options testnet.Options, err error) {
	n := f.nodes
	options = testnet.Options{Nodes: n, Dir: f.dir}
	if n > testnet.MaxNodes {
		return options, fmt.Errorf("one process runs at most %d nodes, not %d; sim runs more", testnet.MaxNodes, n)
	}
	if options.Faults, err = parseFaults(f.byzantine, n); err != nil {
		return options, err
	}
	if f.crash+len(options.Faults) >= n {
		return options, fmt.Errorf("with %d crashed and %d Byzantine, none of the %d nodes is left", f.crash, len(options.Faults), n)
	}
	if !f.serve && (cmd.Flags().Changed("http") || cmd.Flags().Changed("rate")) {
		return options, errors.New("--http and --rate need --serve")
	}
	if f.rate > 0 && f.sampleTx() == nil {
		return options, fmt.Errorf("--rate: %s has no transactions for a swarm to make; give some with --txs", f.app.own.Name)
	}
	served, err := swarmHTTP(f.http, os.Getenv(swarmTokenEnv))
	if err != nil {
		return options, err
	}
	f.needsToken = served.HTTPToken != ""
	if f.txs != "" && !cmd.Flags().Changed("blocks") {
		f.blocks = 0
	}
	options.Configure = func(i int, cfg *node.Config) {
		cfg.Logger = logger.With("node", testnet.Name(i))
		if f.serve {
			cfg.HTTP = "127.0.0.1:0"
		}
		if f.serve && i == 0 {
			cfg.HTTP, cfg.HTTPToken = served.HTTP, served.HTTPToken
		}
	}
	return options, nil
}

// swarmHTTP returns node0's http and http_token. Without a token, an address that names no
// host is on loopback.
func swarmHTTP(address, token string) (c home.Config, err error) {
	if _, err := strconv.ParseUint(address, 10, 16); err == nil {
		address = "127.0.0.1:" + address
	}
	if strings.HasPrefix(address, ":") && token == "" {
		address = "127.0.0.1" + address
	}
	given := map[string]string{"COINCIDE_HTTP": strings.TrimSuffix(strings.TrimPrefix(address, "http://"), "/"), swarmTokenEnv: token}
	for _, s := range c.Settings() {
		if value, ok := given[s.Env()]; ok {
			if err := s.Set(value); err != nil {
				return c, fmt.Errorf("--http: %w", err)
			}
		}
	}
	if !c.Exposed() {
		c.HTTPToken = ""
	} else if c.HTTPToken == "" {
		return c, fmt.Errorf("--http %s lets other machines write: set %s to the token that they must show, or use 127.0.0.1", c.HTTP, swarmTokenEnv)
	}
	return c, nil
}

// parseFaults gives the faults to the last nodes.
func parseFaults(specs []string, n int) (map[int]testnet.Fault, error) {
	faults := map[int]testnet.Fault{}
	for _, spec := range specs {
		name, number, counted := strings.Cut(spec, ":")
		kind, count := testnet.Fault(strings.ToLower(strings.TrimSpace(name))), 1
		if !slices.Contains(testnet.Faults(), kind) {
			return nil, fmt.Errorf("--byzantine: the kinds are %v, not %.40q", testnet.Faults(), name)
		}
		if counted {
			var err error
			if count, err = strconv.Atoi(number); err != nil || count < 0 || count > n-len(faults) {
				return nil, fmt.Errorf("--byzantine %.40q: the count must be from 0 to %d", spec, n-len(faults))
			}
		}
		for range count {
			faults[n-1-len(faults)] = kind
		}
	}
	return faults, nil
}
