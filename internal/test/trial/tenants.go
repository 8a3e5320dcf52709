package main

import (
	"fmt"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/tideline-sync/tideline/internal/test/testbed"
)

// playTenants serves one account of a tracker as a subset, and all accounts as tenants, while its rows move between them.
func (w *world) playTenants() {
	// The subset's users refer to each other.
	withSubset := w.source.kind != mySQL57
	app := tracker{}
	for _, t := range trackerTables {
		w.mustRun(nil, t.create())
		for range 3 {
			w.mustRun(nil, app.write(w.dice, t))
		}
	}
	rule := keys{"table": trackerPrefix + "accounts", "referenced": []string{"*users"}, "via": keys{"*settings": "owner_id"}}
	all := w.serveTracker("tenants", rule)
	servers := []*tideline{all}
	if withSubset {
		rule = maps.Clone(rule)
		rule["where"] = "id = 1"
		servers = append(servers, w.serveTracker("subset", rule))
	}
	for round := range 4 {
		for range 25 {
			w.mustRun(nil, app.write(w.dice, oneOf(w.dice, trackerTables...)))
		}
		if round == 2 {
			table := trackerPrefix + oneOf(w.dice, trackerTables...).name
			w.mustRun(nil, fmt.Sprintf("ALTER TABLE %[1]s ADD COLUMN mail_address varchar(40)\nUPDATE %[1]s SET mail_address = mail", table))
		}
		account := w.dice.between(1, 3)
		w.awaitTenant(app.rowsOf(account), func() string { return all.fetchTenant(account) })
		if withSubset {
			w.awaitTenant(app.rowsOf(1), servers[1].replicaPath)
		}
	}
	if !all.command("sync") || !all.command("export", "--each", "out") {
		w.fail(nil, "the tenants are not exported:\n%s", lastLines(all.output(), 5))
	}
	for account := 1; account <= 3; account++ {
		if err := checkTenant(filepath.Join(all.Dir, "out", fmt.Sprint(account, ".db")), app.rowsOf(account)); err != nil {
			w.fail(nil, "the file of tenant %d is wrong: %v", account, err)
		}
	}
	for _, x := range servers {
		x.stop(syscall.SIGTERM)
		w.judgeFiles(x)
	}
}

func (w *world) serveTracker(key string, rule keys) *tideline {
	// The link counts connections, so this goes round it, to whichever server is the primary by now.
	port := 0
	if w.link.Proxy != nil {
		port = int(w.link.Target.Load())
	}
	config := keys{"source": w.source.url(port), "tables": []string{trackerPrefix + "*"}, key: rule}
	config.maybe(w.dice, 50, "consistent", true, false)
	if config.maybe(w.dice, 50, "mask", keys{"mail": "concat('" + maskedPrefix + "', id)"}); config["mask"] == nil {
		config["excludeColumns"] = []string{"mail"}
	}
	w.journal.note(nil, "another Tideline serves "+asJSON(config))
	x := w.newTideline(asJSON(config), "/replicate")
	x.start()
	if !w.holdsWithin(leastPatience, func() bool { return x.succeeds("GET /readyz") }) {
		w.fail(nil, "the tracker is not copied:\n%s", lastLines(x.output(), 10))
	}
	return x
}

// fetchTenant returns the path of what the route has answered.
func (x *tideline) fetchTenant(account int) string {
	path := filepath.Join(x.Dir, "fetched.db")
	if status, file := x.call(fmt.Sprint("GET ~/tenants/", account), ""); status == http.StatusOK {
		_ = os.WriteFile(path, file, 0o600) // A file that is missing or old is found wrong.
	}
	return path
}

func (w *world) awaitTenant(want map[string][]int, file func() string) {
	var path string
	var err error
	isRight := func() bool {
		path = file()
		err = checkTenant(path, want)
		return err == nil
	}
	if !w.holdsWithin(leastPatience, isRight) {
		w.fail(nil, "%s stays wrong: %v", filepath.Base(path), err)
	}
}

func checkTenant(path string, want map[string][]int) error {
	for _, name := range slices.Sorted(maps.Keys(want)) {
		rows, err := testbed.QueryJSON(path, "SELECT json_group_array(id ORDER BY id) FROM "+trackerPrefix+name)
		if err != nil {
			return err
		}
		if ids := strings.ReplaceAll(fmt.Sprint(want[name]), " ", ","); rows != `[["`+ids+`"]]` {
			return fmt.Errorf("%s has %s, and should have %s", name, rows, ids)
		}
	}
	return nil
}
