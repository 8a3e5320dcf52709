package main_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/test/testbed"
)

func readPage(t *testing.T, path string) string {
	t.Helper()
	page, err := os.ReadFile(path)
	require.NoError(t, err)
	return string(page)
}

// recipe returns the blocks of code under a heading of the manual's recipes.
func recipe(t *testing.T, heading string) (blocks []string) {
	t.Helper()
	_, section, found := strings.Cut(readPage(t, filepath.Join(testbed.Root(), "docs", "recipes.md")), "\n## "+heading+"\n")
	require.True(t, found, heading)
	section, _, _ = strings.Cut(section, "\n## ")
	for _, block := range regexp.MustCompile("(?s)```\\w+\n(.*?)```").FindAllStringSubmatch(section, -1) {
		blocks = append(blocks, block[1])
	}
	return blocks
}

// runScript runs a recipe's commands in a replica's directory.
func runScript(t *testing.T, x *testbed.Tideline, url, script string) string {
	t.Helper()
	tideline := x.Command()
	shell := exec.Command("sh", "-ec", `tideline() { "$BINARY" "$@"; }`+"\n"+script)
	shell.Dir = x.Dir
	shell.Env = append(tideline.Env, "BINARY="+tideline.Path, "DATABASE_URL="+url)
	return testbed.Run(t, shell)
}

func TestTheManualsDumpHasTheRows(t *testing.T) {
	db, x := shop(t, "")
	runScript(t, x, db.URL, recipe(t, "A dump")[0])
	rows, err := testbed.QueryJSON(filepath.Join(x.Dir, "dump.db"), "SELECT count(*) FROM item")
	require.NoError(t, err)
	require.Equal(t, "[[3]]", rows)
}

func TestTheManualsLinksLeadSomewhere(t *testing.T) {
	pages, err := filepath.Glob(filepath.Join(testbed.Root(), "docs", "*.md"))
	require.NoError(t, err)
	top, err := filepath.Glob(filepath.Join(testbed.Root(), "*.md"))
	require.NoError(t, err)
	pages = append(pages, top...)
	link := regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]+))?\)`)
	asAnchor := strings.NewReplacer(" ", "-", "'", "", ",", "")
	for _, page := range pages {
		for _, match := range link.FindAllStringSubmatch(readPage(t, page), -1) {
			target := page
			if match[1] != "" {
				target = filepath.Join(filepath.Dir(page), match[1])
			}
			text := asAnchor.Replace(strings.ToLower(readPage(t, target)))
			if match[2] != "" {
				require.True(t, strings.Contains(text, "#-"+match[2]+"\n"), "%s has %s", page, match[0])
			}
		}
	}
}
