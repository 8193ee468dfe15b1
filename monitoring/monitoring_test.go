// Package monitoring holds a Grafana dashboard and Prometheus alert rules, and no code.
package monitoring

import (
	"encoding/json"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus"
	"go.yaml.in/yaml/v4"

	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/testnet"
)

var (
	selector = regexp.MustCompile(`(coincide_\w+)(?:\{([^}]*)\})?`)
	matcher  = regexp.MustCompile(`(\w+)=~?"([^"]*)"`)
)

// labels holds the values that each label of one metric has.
type labels map[string][]string

func TestQueriesUseMetricsThatExist(t *testing.T) {
	metrics := served(t)
	for _, query := range slices.Concat(alertQueries(t), dashboardQueries(t)) {
		selectors := selector.FindAllStringSubmatch(query, -1)
		if selectors == nil {
			t.Errorf("%q names no metric", query)
		}
		for _, s := range selectors {
			has, exists := metrics[s[1]]
			if !exists {
				t.Errorf("%q: a node has no %s", query, s[1])
			}
			for _, m := range matcher.FindAllStringSubmatch(s[2], -1) {
				for value := range strings.SplitSeq(m[2], "|") {
					if has[m[1]] == nil || !strings.HasPrefix(value, "$") && !slices.Contains(has[m[1]], value) {
						t.Errorf("%q: %s has no %s=%q", query, s[1], m[1], value)
					}
				}
			}
		}
	}
}

func served(t *testing.T) map[string]labels {
	registry := prometheus.NewRegistry()
	c, err := testnet.Start(t.Context(), testnet.Options{Nodes: 1, Configure: func(_ int, cfg *node.Config) { cfg.Metrics = registry }})
	must(t, err)
	defer c.Close()
	families, err := registry.Gather()
	must(t, err)
	metrics := map[string]labels{}
	for _, family := range families {
		name, has := family.GetName(), labels{"instance": {"added by Prometheus"}}
		for _, metric := range family.GetMetric() {
			for _, label := range metric.GetLabel() {
				has[label.GetName()] = append(has[label.GetName()], label.GetValue())
			}
		}
		if family.GetMetric()[0].GetHistogram() != nil {
			name += "_bucket"
		}
		metrics[name] = has
	}
	return metrics
}

func alertQueries(t *testing.T) (queries []string) {
	var file struct {
		Groups []struct{ Rules []struct{ Expr string } }
	}
	must(t, yaml.Unmarshal(read(t, "alerts.yml"), &file))
	for _, group := range file.Groups {
		for _, rule := range group.Rules {
			queries = append(queries, rule.Expr)
		}
	}
	if queries == nil {
		t.Error("there are no alerts")
	}
	return queries
}

func dashboardQueries(t *testing.T) (queries []string) {
	var dashboard struct {
		Templating struct {
			List []struct{ Type, Query string }
		}
		Panels []struct{ Targets []struct{ Expr string } }
	}
	must(t, json.Unmarshal(read(t, "dashboard.json"), &dashboard))
	for _, panel := range dashboard.Panels {
		for _, target := range panel.Targets {
			queries = append(queries, target.Expr)
		}
	}
	if queries == nil {
		t.Error("there are no panels")
	}
	for _, variable := range dashboard.Templating.List {
		if variable.Type == "query" {
			queries = append(queries, variable.Query)
		}
	}
	return queries
}

func read(t *testing.T, name string) []byte {
	content, err := os.ReadFile(name)
	must(t, err)
	return content
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
