package main

import (
	"fmt"
	"strings"
	"time"

	"github.com/tideline-sync/tideline/internal/test/testbed"
)

// strainAction is one act of a strained world.
type strainAction struct {
	name string
	on   kind
	// needs is a strain that the world must have, and without is one that it must not.
	needs, without string
	run            func(*strained)
}

// syncStrains are taken with no server, so that each sync is one pass whose cost can be measured.
var syncStrains = []strainAction{
	{name: "update a fraction of the rows", on: anyKind, run: (*strained).updateAFraction},
	{name: "restart the server between syncs", on: servers, without: theLog, run: (*strained).restartBetweenSyncs},
	{name: "read a slow view", on: postgres, needs: pooler, run: (*strained).readASlowView},
}

var serveStrains = []strainAction{
	{name: "lock every table in a migration", on: servers, without: manyPartitions, run: (*strained).lockEveryTable},
	{name: "rotate the password", on: servers, without: pooler, run: (*strained).rotatePassword},
	{name: "write to tables that are then evicted", on: mysql, needs: smallCache, run: (*strained).writeAndEvict},
	{name: "truncate a table after a restart", on: mysql, run: (*strained).truncateAfterRestart},
	{name: "drop every table, and make it again", on: anyKind, needs: smallTables, run: (*strained).dropAndRestore},
}

func (s *strained) takeSome(actions []strainAction) {
	for _, i := range s.dice.Perm(len(actions)) {
		a := actions[i]
		if s.dice.percent(70) && s.source.kind.in(a.on) && (a.needs == "" || s.has(a.needs)) && !s.has(a.without) {
			s.journal.note(nil, a.name)
			s.taken++
			a.run(s)
		}
	}
}

func (s *strained) onEach(format string) {
	for _, name := range s.names {
		s.exec(fmt.Sprintf(format, name))
	}
}

func (s *strained) writeToEach() { s.onEach("UPDATE %s SET v = v + 1 WHERE id = 0") }

// updateAFraction scatters the rows that it changes.
func (s *strained) updateAFraction() {
	for range 2 {
		s.onEach(fmt.Sprintf("UPDATE %%s SET v = v + 1 WHERE id %%%% 9973 * 7919 %%%% 1009 < %d", oneOf(s.dice, 10, 100, 200, 300, 450, s.dice.IntN(1010))))
		s.judgeCost(s.syncAndJudge())
	}
}

func (s *strained) restart() {
	s.closeSessions()
	s.source.server.Stop()
	s.source.server.Start()
	s.journal.note(nil, "the server has restarted")
}

// restartBetweenSyncs is the life of a database that sleeps when it is idle.
func (s *strained) restartBetweenSyncs() {
	var last cost
	for range 3 {
		s.restart()
		if s.source.kind.in(postgres) {
			s.exec("CHECKPOINT")
		}
		last = s.syncAndJudge()
		s.judgeCost(last)
	}
	if s.has(largeTable) && last.bytes > s.firstCopy.bytes/4 {
		s.fail(nil, "a sync with no change has taken %d bytes after a restart, and the first copy %d", last.bytes, s.firstCopy.bytes)
	}
}

// readASlowView keeps a pooler's connection busy for longer than a silent connection is trusted.
func (s *strained) readASlowView() {
	s.exec("CREATE VIEW report AS SELECT 1 AS id, 1 AS v FROM pg_sleep(14)")
	s.sourceOf["report"] = "(SELECT 1 AS id, 1 AS v) report"
	s.tideline.Configure(s.config())
	s.syncAndJudge()
	s.exec("DROP VIEW report")
	delete(s.sourceOf, "report")
	s.tideline.Configure(s.config())
}

// lockEveryTable follows the application's last writes at once, so that each table's pass meets the lock.
func (s *strained) lockEveryTable() {
	s.change(func() {
		s.writeToEach()
		if s.source.kind.in(postgres) {
			// A session reports its writes when it ends.
			s.witness.close()
			s.exec("BEGIN")
			s.onEach("LOCK TABLE %s")
		} else {
			s.exec("LOCK TABLES " + strings.Join(s.names, " WRITE, ") + " WRITE")
		}
		s.sleep(time.Duration(s.dice.between(30, 50)) * time.Second)
		s.writeToEach()
		if s.source.kind.in(postgres) {
			s.exec("COMMIT")
		} else {
			s.exec("UNLOCK TABLES")
		}
	})
}

// rotatePassword leaves it to watchBounds to count the connections.
func (s *strained) rotatePassword() {
	for range 15 {
		s.writeToEach()
		s.password = s.newName(testbed.Password)
		if s.source.kind.in(postgres) {
			s.exec("SET password_encryption = 'scram-sha-256'", "ALTER ROLE reader PASSWORD '"+s.password+"'")
		} else {
			s.exec("ALTER USER " + s.source.reader + " IDENTIFIED BY '" + s.password + "'")
		}
		s.tideline.Configure(s.config())
		s.hangUp()
		s.sleep(1500 * time.Millisecond)
	}
	s.sleep(10 * time.Second)
	s.change(s.writeToEach)
}

// restartAndRest leaves InnoDB with no update time for any table, and Tideline with nothing to do.
func (s *strained) restartAndRest() {
	s.change(s.restart)
	s.sleep(20 * time.Second)
}

func (s *strained) writeAndEvict() {
	s.restartAndRest()
	s.change(func() {
		s.writeToEach()
		for i := range otherTables {
			_ = s.witness.exec(fmt.Sprintf("SELECT * FROM other.t%d", i))
		}
		s.exec("FLUSH TABLES")
	})
}

func (s *strained) truncateAfterRestart() {
	name := s.names[len(s.names)-1]
	s.restartAndRest()
	s.change(func() { s.exec("TRUNCATE TABLE " + name) })
	s.change(func() { s.fill(name, 10) })
}

// dropAndRestore is what loading a dump does.
func (s *strained) dropAndRestore() {
	s.change(func() {
		s.onEach("DROP TABLE %s")
		s.sleep(10 * time.Second)
		s.onEach("CREATE TABLE %s (id int PRIMARY KEY, body varchar(300), v int)")
		for _, name := range s.names {
			s.fill(name, s.dice.between(1, 50))
		}
	})
}
