package main

import (
	"fmt"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/tideline-sync/tideline/internal/test/testbed"
)

// One seed in this many gives a strained world.
const strainedSeeds = 4

// The strains that a world may draw.
const (
	largeTable      = "200,000 rows"
	wideTable       = "500 columns"
	manyPartitions  = "hundreds of partitions"
	smallTables     = "15 small tables"
	pooler          = "PgBouncer"
	connectionLimit = "a connection limit"
	smallCache      = "a small table cache"
	localZone       = "a zone outside UTC"
	rollbackJournal = "a rollback journal"
	hourlyTable     = "an hourly table"
	theLog          = "the log"
)

// serverZone is that of the testbed's MySQL servers, and of a PostgreSQL with localZone.
var serverZone = time.FixedZone("", -(3*60+30)*60)

// strained is a world that is too large to keep a history of. Each table has the columns id and v, and is judged by
// sums over them.
type strained struct {
	*world
	// names are the tables that are written to. The first is the largest.
	names []string
	// sourceOf has, for each table of the replica, a FROM clause for the rows that it should have.
	sourceOf map[string]string
	password string
	// firstCopy is what the first copy has cost the source, and took is how long it lasted.
	firstCopy cost
	took      time.Duration
}

func (w *world) playStrained() {
	s := &strained{world: w, sourceOf: map[string]string{}, password: testbed.Password}
	s.draw()
	stopApplication := s.runApplication()
	began := time.Now()
	s.firstCopy = s.syncAndJudge()
	s.took = time.Since(began)
	stopApplication()
	s.takeSome(syncStrains)

	s.tideline.start()
	s.judges.Go(s.watchBounds)
	s.change(s.writeToEach)
	s.takeSome(serveStrains)
	s.judgeFiles(s.tideline)
	s.tideline.stop(syscall.SIGTERM)
}

func (s *strained) has(strain string) bool { return slices.Contains(s.strains, strain) }

func (s *strained) draw() {
	k := s.drawKind()
	s.strains = []string{oneOf(s.dice, largeTable, largeTable, wideTable, manyPartitions, smallTables, smallTables)}
	if k == sqliteFile && s.has(manyPartitions) {
		s.strains = []string{smallTables}
	}
	maybe := func(strain string, on kind, chance int) {
		if s.dice.percent(chance) && k.in(on) {
			s.strains = append(s.strains, strain)
		}
	}
	maybe(oneOf(s.dice, pooler, theLog), postgres, 60)
	maybe(connectionLimit, servers, 20)
	maybe(smallCache, mysql, 50)
	maybe(localZone, servers, 20)
	maybe(rollbackJournal, sqliteFile, 50)
	maybe(hourlyTable, anyKind, 30)

	s.settings = keys{"exclude": []string{"side_*"}, "recheck": "off"}
	if s.has(theLog) {
		s.settings["publication"] = testbed.Publication
	}
	s.startSource(k, s.serverSettings(k)...)
	s.createTables()
	if k != sqliteFile {
		s.drawLink()
	}
	s.tideline = s.newTideline(s.config(), "/replicate")
}

func (s *strained) serverSettings(k kind) (settings []string) {
	if k.in(postgres) {
		// The lock table is sized by this, and so has a third of its usual room.
		settings = append(settings, "max_connections=30", "max_wal_senders=4")
	}
	if k.in(postgres) && s.has(localZone) {
		settings = append(settings, "timezone=<-0330>+03:30")
	}
	if s.has(smallCache) {
		settings = append(settings, "--table-definition-cache=400", "--table-open-cache=64", "--innodb-file-per-table=0")
	}
	return settings
}

func (s *strained) drawLink() {
	port := s.source.port
	if s.has(pooler) {
		port = s.source.cluster().PgBouncer(s, s.dice.between(1, 3))
	}
	s.link = link{testbed.NewProxy(s, port)}
	if s.has(smallCache) {
		// Probes of a distant source are seconds apart, so a table can be written and evicted between two.
		s.link.Delay = 50 * time.Millisecond
	}
	if s.has(connectionLimit) && s.source.kind.in(postgres) {
		s.exec("ALTER ROLE reader CONNECTION LIMIT 4")
	} else if s.has(connectionLimit) {
		s.exec("ALTER USER " + s.source.reader + " WITH MAX_USER_CONNECTIONS 4")
	}
}

func (s *strained) config() string {
	tables := []any{"*"}
	if s.has(hourlyTable) {
		tables = append(tables, keys{"table": "archive", "interval": "1h"})
	}
	if s.has(localZone) {
		tables = append(tables, "open_offers", keys{"table": "offers", "where": "ends > NOW()"})
	}
	if s.sourceOf["report"] != "" {
		tables = append(tables, "report")
	}
	s.settings["tables"] = tables
	s.settings["source"] = strings.Replace(s.source.url(s.link.port()), testbed.Password, s.password, 1)
	return asJSON(s.settings)
}

// exec runs statements as the owner.
func (s *strained) exec(statements ...string) {
	for _, sql := range statements {
		err := s.witness.exec(sql)
		s.journal.statement(nil, sql, 0, err)
		if err != nil {
			s.fail(nil, "the source refuses the trial's own SQL: %v", err)
		}
	}
}

func (s *strained) createTables() {
	if s.has(rollbackJournal) {
		s.exec("PRAGMA journal_mode = DELETE")
	}
	switch s.strains[0] {
	case largeTable:
		s.createTable("body varchar(300)", "", 200_000)
		s.createTable("body varchar(300)", "", 10)
	case wideTable:
		columns := make([]string, 500)
		for i := range columns {
			columns[i] = fmt.Sprintf("c%d int DEFAULT %[1]d", i)
		}
		s.createTable("body varchar(300), "+strings.Join(columns, ", "), "", 5000)
		s.createTable("body varchar(300)", "", 10)
	case manyPartitions:
		s.createPartitioned()
	default:
		for range 15 {
			s.createTable("body varchar(300)", "", s.dice.between(1, 1000))
		}
	}
	s.exec("CREATE TABLE side_visits (n int)")
	if s.has(hourlyTable) {
		s.exec("CREATE TABLE archive (id int PRIMARY KEY, v int)")
	}
	if s.has(localZone) {
		s.createOffers()
	}
	if s.has(smallCache) {
		s.exec("CREATE DATABASE other")
		for i := range otherTables {
			s.exec(fmt.Sprintf("CREATE TABLE other.t%d (id int PRIMARY KEY)", i))
		}
	}
}

// otherTables are more than smallCache holds.
const otherTables = 900

func (s *strained) createTable(columns, partitions string, rows int) {
	name := s.newName("t")
	s.names = append(s.names, name)
	s.sourceOf[name] = name
	s.exec(fmt.Sprintf("CREATE TABLE %s (id int PRIMARY KEY, %s, v int) %s", name, columns, strings.ReplaceAll(partitions, "{t}", name)))
	s.fill(name, rows)
}

func (s *strained) fill(name string, rows int) {
	const atOnce = 10_000
	for first := 0; first < rows; first += atOnce {
		s.exec(fmt.Sprintf("INSERT INTO %s (id, body, v) SELECT n, '%s', 0 FROM (%s) numbers",
			name, strings.Repeat("text ", 50), s.source.selectNumbers(first, min(rows-first, atOnce))))
	}
}

// createPartitioned makes tables of which PostgreSQL's lock table has room for two, and not for all.
func (s *strained) createPartitioned() {
	const partitions = 300
	if s.source.kind.in(mysql) {
		s.createTable("body varchar(300)", fmt.Sprint("PARTITION BY HASH (id) PARTITIONS ", partitions), 6000)
		return
	}
	clause := fmt.Sprintf(`PARTITION BY RANGE (id); CREATE INDEX ON {t} (v); CREATE INDEX ON {t} (v, id);
		DO $$ BEGIN FOR i IN 0..%d LOOP
			EXECUTE format('CREATE TABLE side_{t}_%%s PARTITION OF {t} FOR VALUES FROM (%%s) TO (%%s)', i, i * 10, i * 10 + 10);
		END LOOP; END $$`, partitions-1)
	for range 7 {
		s.createTable("body varchar(300)", clause, partitions*10)
	}
}

// createOffers makes one offer that has ended by the server's clock, and one that has not. By UTC, both have.
func (s *strained) createOffers() {
	at := func(hours time.Duration) string {
		return time.Now().Add(hours * time.Hour).In(serverZone).Format(time.DateTime)
	}
	local := "datetime"
	if s.source.kind.in(postgres) {
		local = "timestamp"
	}
	s.exec("CREATE TABLE offers (id int PRIMARY KEY, v int, ends "+local+")",
		fmt.Sprintf("INSERT INTO offers VALUES (1, 1, '%s'), (2, 2, '%s')", at(-2), at(2)),
		"CREATE VIEW open_offers AS SELECT id, v FROM offers WHERE ends > NOW()")
	s.sourceOf["offers"] = "offers WHERE id = 2"
	s.sourceOf["open_offers"] = "offers WHERE id = 2"
}
