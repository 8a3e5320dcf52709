package main

import "fmt"

// kind is a kind of server, or a set of kinds.
type kind int

const (
	postgres12 kind = 1 << iota
	postgres15
	postgres18
	mariaDB
	mySQL57
	mySQL84
	mySQL96
	sqliteFile

	postgres = postgres12 | postgres15 | postgres18
	mysql8   = mySQL84 | mySQL96
	mysql    = mariaDB | mySQL57 | mysql8
	servers  = postgres | mysql
	anyKind  = servers | sqliteFile
)

var kindNames = map[kind]string{
	postgres12: "PostgreSQL 12",
	postgres15: "PostgreSQL 15",
	postgres18: "PostgreSQL 18",
	mariaDB:    "MariaDB",
	mySQL57:    "MySQL 5.7",
	mySQL84:    "MySQL 8.4",
	mySQL96:    "MySQL 9.6",
	sqliteFile: "SQLite",
}

// condaServers names the kinds that come from conda-forge, as the testbed does.
var condaServers = map[kind]string{
	postgres12: "postgres-12",
	postgres18: "postgres-18",
	mySQL57:    "mysql-5.7",
	mySQL84:    "mysql-8.4",
	mySQL96:    "mysql-9.6",
}

func (k kind) in(set kind) bool { return k&set != 0 }

// source is a database, as its owner has it.
type source struct {
	kind kind
	*dialect
	// name is the database's, and reader is Tideline's login.
	name, reader string
	// url is the reader's, through the given port.
	url     func(port int) string
	port    int
	connect func() (connection, error)
	// server is nil for a file.
	server server
}

type server interface {
	Start()
	Stop()
	Crash()
	Backup() (restore func())
}

// connection is an owner's.
type connection interface {
	exec(sql string) error
	// read gives each value as docs/using-the-replica.md says that the replica stores it.
	read(sql string) (grid, error)
	close()
}

// dialect is what the tables of one family of servers are made of.
type dialect struct {
	// types are those of further columns, and keys those of a key. A column's name begins with that of its type.
	types []columnType
	keys  []columnType
	// numbers selects n, from its first argument up to its second.
	numbers string
	// clock is a cursor that the server sets.
	clock columnType
	setUp string
}

type columnType struct {
	name, sql string
	// values are SQL, in which # stands for the row's number. A key has one, which is unique.
	values []string
}

func typed(name, sql string, values ...string) columnType { return columnType{name, sql, values} }

func (d *dialect) selectNumbers(first, count int) string {
	return fmt.Sprintf(d.numbers, first, first+count-1)
}

// session is a connection that comes back after it has failed, as one from a pool does.
type session struct {
	source *source
	conn   connection
	// inTransaction is set while others cannot see what the session has done.
	inTransaction bool
}

func (s *session) with(do func(connection) error) (err error) {
	if s.conn == nil {
		if s.conn, err = s.source.connect(); err != nil {
			s.conn = nil
			return err
		}
	}
	if err = do(s.conn); err != nil {
		s.close()
	}
	return err
}

func (s *session) exec(sql string) error {
	return s.with(func(c connection) error { return c.exec(sql) })
}

// read tries twice, since an action may have ended the connection.
func (s *session) read(sql string) (rows grid, err error) {
	for range 2 {
		err = s.with(func(c connection) error {
			rows, err = c.read(sql)
			return err
		})
		if err == nil {
			break
		}
	}
	return rows, err
}

// close rolls back what is open.
func (s *session) close() {
	if s.conn != nil {
		s.conn.close()
	}
	s.conn = nil
	s.inTransaction = false
}
