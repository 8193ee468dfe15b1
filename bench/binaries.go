package main

import (
	"context"
	"fmt"
	"os/exec"
	"path"
	"path/filepath"
	"slices"
)

// A program is a command that the benchmark can build from the checkout that holds the working folder.
type program struct{ module, pkg string }

var (
	coincideProgram = program{"..", "./cmd/coincide"}
	adapterProgram  = program{"../abci", "./cmd/coincide-abci"}
	abciCLIProgram  = program{"../abci", "github.com/cometbft/cometbft/abci/cmd/abci-cli"}
)

// lacking returns the programs that a job needs and has no file of, each with the field for it.
func (j *job) lacking() map[program]*string {
	fields := map[program]*string{}
	if j.Scenario.ABCI && j.AppBinary == "" {
		fields[abciCLIProgram] = &j.AppBinary
	}
	switch {
	case j.System != coincide || j.Binary != "":
	case j.Scenario.ABCI:
		fields[adapterProgram] = &j.Binary
	case j.Scenario.HTTP:
		fields[coincideProgram] = &j.Binary
	}
	return fields
}

// withBinaries builds what the jobs lack into dir.
func withBinaries(ctx context.Context, jobs []job, dir string) (_ []job, err error) {
	jobs, built := slices.Clone(jobs), map[program]string{}
	for i := range jobs {
		for p, field := range jobs[i].lacking() {
			if built[p] == "" {
				if built[p], err = p.build(ctx, dir); err != nil {
					return nil, err
				}
			}
			*field = built[p]
		}
	}
	return jobs, nil
}

func (p program) build(ctx context.Context, dir string) (string, error) {
	name := path.Base(p.pkg)
	binary, err := filepath.Abs(filepath.Join(dir, name))
	if err != nil {
		return "", err
	}
	if output, err := exec.CommandContext(ctx, "go", "-C", p.module, "build", "-o", binary, p.pkg).CombinedOutput(); err != nil {
		return "", fmt.Errorf("building %s: %s (%w); run from the folder bench, or name a binary with --%[1]s", name, output, err)
	}
	return binary, nil
}
