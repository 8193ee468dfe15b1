package node

import (
	"fmt"
	"maps"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/coincide-bft/coincide/chain"
)

// Stats returns the node's totals. It is cheaper than [Node.Status].
func (n *Node) Stats() Stats {
	m, g := n.metrics, n.gossip.Counters()
	return Stats{
		Fast: m.fast.Load(), Slow: m.slow.Load(), Empty: m.empty.Load(), Txs: m.txs.Load(),
		VotesSent: m.votesSent.Load(), VotesReceived: g.VotesReceived, VotesChecked: g.VotesChecked,
		BytesSent: g.BytesSent, BytesReceived: g.BytesReceived,
		Repairs: m.repairs.Load(), Penalties: g.Penalties, Equivocations: m.equivocations.Load(),
		LogLinesLost: n.logQueue.Lost(),
	}
}

// metrics counts, and is the node's Prometheus collector.
type metrics struct {
	node          *Node
	series        []series
	heightSeconds prometheus.Histogram

	fast, slow, empty, txs, votesSent, repairs, equivocations atomic.Uint64
}

type series struct {
	desc  *prometheus.Desc
	kind  prometheus.ValueType
	value func(*diagnosis) float64
}

func newMetrics(n *Node) *metrics {
	// The labels let any number of nodes share a registry.
	labels := prometheus.Labels{"chain": n.gossip.ChainID.Short(), "node": n.network.Host().ID().String()}
	return &metrics{node: n, series: allSeries(labels), heightSeconds: prometheus.NewHistogram(prometheus.HistogramOpts{
		Name: "coincide_height_seconds", Help: "Time from the start of a height to its block.",
		ConstLabels: labels, Buckets: prometheus.ExponentialBuckets(0.001, 2, 16),
	})}
}

func allSeries(labels prometheus.Labels) (all []series) {
	addWith := func(labels prometheus.Labels, kind prometheus.ValueType, name, help string, value func(*diagnosis) float64) {
		all = append(all, series{prometheus.NewDesc("coincide_"+name, help, nil, labels), kind, value})
	}
	add := func(kind prometheus.ValueType, name, help string, value func(*Status) uint64) {
		addWith(labels, kind, name, help, func(d *diagnosis) float64 { return float64(value(d.Status)) })
	}
	const gauge, counter = prometheus.GaugeValue, prometheus.CounterValue
	add(gauge, "height", "The last final block.", func(s *Status) uint64 { return s.Height })
	add(gauge, "applied_height", "The last block that the application has.", func(s *Status) uint64 { return s.Applied })
	add(gauge, "epoch", "The number of the member set.", func(s *Status) uint64 { return s.Epoch })
	add(gauge, "members", "Members in the set.", func(s *Status) uint64 { return uint64(s.Committee.N) })
	add(gauge, "peers", "Connected peers.", func(s *Status) uint64 { return uint64(s.Peers) })
	add(gauge, "pending_txs", "Transactions accepted here and not yet committed.", func(s *Status) uint64 { return uint64(s.PendingTxs) })
	add(gauge, "healthy", "1 if the node is idle or deciding, else 0.", func(s *Status) uint64 { return oneIf(s.State == Idle || s.State == Deciding) })
	for _, state := range []State{Idle, Deciding, Syncing, Isolated, Stalled, Halted, Failed} {
		withState := maps.Clone(labels)
		withState["state"] = string(state)
		addWith(withState, gauge, "state", "1 for the state that the node is in.", func(d *diagnosis) float64 { return float64(oneIf(d.State == state)) })
	}
	add(gauge, "unreachable_members", "Members that it should have a link to, and has not.", func(s *Status) uint64 { return uint64(len(s.Unreachable)) })
	add(gauge, "warnings", "Warnings in the status.", func(s *Status) uint64 { return uint64(len(s.Warnings)) })
	addWith(labels, gauge, "disk_wait_seconds", "How long the disk has left the node waiting.", func(d *diagnosis) float64 { return d.diskWait().Seconds() })
	addWith(labels, gauge, "application_wait_seconds", "How long the application has been in its present call.",
		func(d *diagnosis) float64 { return since(d.replica.CallSince).Seconds() })
	addWith(labels, gauge, "uplink_busy", "1 while batches wait for the node's uplink.", func(d *diagnosis) float64 { return float64(oneIf(d.replica.UplinkBusy)) })
	addWith(labels, gauge, "download_done_bytes", "Bytes fetched of the snapshot that it joins from.", func(d *diagnosis) float64 { return float64(d.join.Done) })
	addWith(labels, gauge, "download_size_bytes", "The size of the snapshot that it joins from, or 0.", func(d *diagnosis) float64 { return float64(d.join.Total) })
	add(counter, "fast_blocks_total", "Blocks from the fast path.", func(s *Status) uint64 { return s.Stats.Fast })
	add(counter, "slow_blocks_total", "Proposed blocks from the slow path.", func(s *Status) uint64 { return s.Stats.Slow })
	add(counter, "empty_blocks_total", "Heights that agreed on no proposal.", func(s *Status) uint64 { return s.Stats.Empty })
	add(counter, "txs_total", "Committed transactions, without repeats.", func(s *Status) uint64 { return s.Stats.Txs })
	add(counter, "votes_sent_total", "Votes that this node published.", func(s *Status) uint64 { return s.Stats.VotesSent })
	add(counter, "votes_received_total", "Votes received by gossip or repair.", func(s *Status) uint64 { return s.Stats.VotesReceived })
	add(counter, "sent_bytes_total", "Bytes sent to peers.", func(s *Status) uint64 { return s.Stats.BytesSent })
	add(counter, "received_bytes_total", "Bytes received from peers.", func(s *Status) uint64 { return s.Stats.BytesReceived })
	add(counter, "repairs_total", "Summaries sent after an unusual wait.", func(s *Status) uint64 { return s.Stats.Repairs })
	add(counter, "penalties_total", "Times that a peer was banned.", func(s *Status) uint64 { return s.Stats.Penalties })
	add(counter, "equivocations_total", "Times that a member was seen to sign two values.", func(s *Status) uint64 { return s.Stats.Equivocations })
	add(counter, "log_lines_lost_total", "Lines that a blocked or failing log did not take.", func(s *Status) uint64 { return s.Stats.LogLinesLost })
	return all
}

func oneIf(condition bool) uint64 {
	if condition {
		return 1
	}
	return 0
}

func (m *metrics) register() error {
	if registry := m.node.cfg.Metrics; registry != nil {
		if err := registry.Register(m); err != nil {
			return fmt.Errorf("registering the metrics: %w", err)
		}
		m.node.closers = append(m.node.closers, func() error { registry.Unregister(m); return nil })
	}
	return nil
}

func (m *metrics) count(b *chain.Block) {
	switch b.Outcome() {
	case chain.Fast:
		m.fast.Add(1)
	case chain.Slow:
		m.slow.Add(1)
	case chain.Empty:
		m.empty.Add(1)
	}
	m.txs.Add(uint64(b.TxCount() - len(b.Repeats)))
}

func (m *metrics) Describe(descs chan<- *prometheus.Desc) {
	m.heightSeconds.Describe(descs)
	for _, s := range m.series {
		descs <- s.desc
	}
}

func (m *metrics) Collect(samples chan<- prometheus.Metric) {
	m.heightSeconds.Collect(samples)
	d := m.node.diagnose()
	for _, s := range m.series {
		samples <- prometheus.MustNewConstMetric(s.desc, s.kind, s.value(d))
	}
}
