package main

import (
	"fmt"
	"strings"
)

// A table is Markdown, with its cells as text.
type table struct{ rows [][]string }

// table starts a table. Here and in a row, "|" parts the cells.
func (l *lab) table(name, header string) *table {
	cells := strings.Split(header, "|")
	rule := strings.Split(strings.Repeat("|---", len(cells))[1:], "|")
	l.tables[name] = &table{[][]string{cells, rule}}
	return l.tables[name]
}

func (t *table) row(format string, args ...any) {
	t.rows = append(t.rows, strings.Split(fmt.Sprintf(format, args...), "|"))
}

func (t *table) String() string {
	lines := make([]string, len(t.rows))
	for i, cells := range t.rows {
		lines[i] = "| " + strings.Join(cells, " | ") + " |"
	}
	return strings.Join(lines, "\n")
}

func percent(share float64) string { return fmt.Sprintf("%.1f%%", 100*share) }
