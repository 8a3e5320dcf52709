package main

import (
	"fmt"
	"os/exec"
	"path/filepath"

	"github.com/tideline-sync/tideline/internal/test/testbed"
)

// binary is the one that is being measured. It is empty for a build of this checkout.
var binary string

// buildPast builds a commit of this repository.
func buildPast(b *bench, commit string) (path string) {
	dir := testbed.Dir(b)
	archive := filepath.Join(dir, "source.tar")
	path = filepath.Join(dir, "past")
	testbed.Run(b, exec.Command("git", "-C", testbed.Root(), "archive", "-o", archive, commit))
	testbed.Run(b, exec.Command("tar", "-C", dir, "-xf", archive))
	testbed.Run(b, exec.Command("go", "build", "-C", dir, "-ldflags=-s -w", "-o", path, "./cmd/tideline"))
	return path
}

// runPast runs a part on another binary. That may lack what the part needs, which ends only the part.
func runPast(p part, commit, path string) {
	binary = path
	figurePrefix = "  " + commit + ": "
	defer func() {
		if recover() != nil {
			fmt.Println(figurePrefix + "cannot run " + p.name)
		}
		binary = ""
		figurePrefix = ""
	}()
	within(p.run)
}
