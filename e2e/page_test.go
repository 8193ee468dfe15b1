package e2e

import (
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
)

// A docPage is the text of a page of the manual.
type docPage struct {
	t    *testing.T
	text string
}

func readPage(t *testing.T, name string) docPage {
	t.Helper()
	text, err := os.ReadFile(filepath.Join("..", "docs", name))
	check(t, err)
	return docPage{t, string(text)}
}

// blocks joins the page's fenced blocks in one language, of which there must be some.
func (p docPage) blocks(language string) (joined string) {
	p.t.Helper()
	for _, block := range regexp.MustCompile("(?s)```"+language+"\n(.*?)```").FindAllStringSubmatch(p.text, -1) {
		joined += block[1]
	}
	if joined == "" {
		p.t.Fatalf("the page has no %s block", language)
	}
	return joined
}

// runPage runs a page's commands, with the desk's ports for 27100 to 27109.
func (d *desk) runPage(commands string) string {
	d.t.Helper()
	// A step that fails ends the shell's whole process group, and so its nodes.
	const strict = "set -euo pipefail\ntrap '(($? == 0)) || { tail ./*.log || true; kill -KILL 0; }' EXIT\n"
	return d.run("bash", "-c", strict+regexp.MustCompile(`\b2710\d\b`).ReplaceAllStringFunc(commands, func(port string) string {
		return strconv.Itoa(d.base + int(port[4]-'0'))
	}))
}

// wantCleanLogs reads NAME.log for each name.
func (d *desk) wantCleanLogs(names ...string) {
	d.t.Helper()
	for _, name := range names {
		if log := d.read(name + ".log"); !strings.Contains(log, "msg=stopped") || strings.Contains(log, "level=ERROR") {
			d.t.Errorf("%s did not run and stop cleanly:\n%s", name, log)
		}
	}
}
