// Package source says what Tideline needs from a database. Each kind of database has a package below it.
//
// A source describes tables and runs single read-only queries. Outside a Snapshot, no query depends on another's
// connection, so the same passes work through poolers and over HTTP.
package source

import (
	"cmp"
	"context"
	"strconv"
	"strings"
	"time"

	"github.com/tideline-sync/tideline/internal/row"
)

// Connections is how many queries one source runs at once by default. A watchdog may open one more connection.
const Connections = 7

// Source is a database that tables are read from. It is safe for concurrent use.
type Source interface {
	// Tables lists the tables and views of the default schema, and at least those of the other schemas that are wanted.
	Tables(ctx context.Context, wantsSchema func(name string) bool) ([]Listed, error)
	Reader
	// Snapshot begins a snapshot for queries within the From and Where of the selections. No table of those may have NoSnapshot.
	Snapshot(ctx context.Context, selections []Query) (Snapshot, error)
	// Observe reports the transactions that are open.
	Observe(ctx context.Context) (Observation, error)
	// Dialect says how SQL is written for this database.
	Dialect() *Dialect
	// CloseIdle closes idle connections. The source stays usable.
	CloseIdle()
	// Close closes the idle connections too, and each of the others when its query ends.
	Close()
}

// Dialect is what differs between databases when a query is written.
type Dialect struct {
	// Literal writes a stored value as SQL that compares with the column in the source's own order.
	Literal func(Column, row.Value) string
	// Seek takes a comparison with a column that has a Sort. It writes a condition that follows from it, in a form that
	// the column's index serves, or "".
	Seek func(column Column, operator string, value row.Value) string
	// OutsideUTC, if set, returns a column as a Query with a Zone must have it.
	OutsideUTC func(Column) Column
	// Hash writes a 64-bit hash of the columns' values. It is nil where the database has no hash function.
	Hash func([]Column) string
	// Gather writes an aggregate that joins texts in any order. OneOf writes a test against many integers, which have
	// commas between them. Both come with Hash.
	Gather func(expr string) string
	OneOf  func(expr, integers string) string
	// Sum names the aggregate for hashes, where sum would overflow.
	Sum string
	// Unmerged, if set, ends a subquery so that it is not merged into its query, which would compute a hash at each use.
	Unmerged string
	// SortsToGroup is set for a source that would sort whole rows to group their hashes, unless those are Unmerged.
	SortsToGroup bool
	// CostlyDigests is set where to send a range's bound and digest costs more than to hash its rows again.
	CostlyDigests bool
	// NextValue, if set, gives the lowest value above one, where the column's type has such a thing. ShortBucket then writes
	// SQL that gives labels[i] for a value below bounds[i], which are such values, and the last label beyond.
	NextValue   func(Column, row.Value) (next string, exists bool)
	ShortBucket func(column Column, bounds []string, labels []int) string
	// NumberCopies counts up from 1 the rows of a query that share a value in its column h. It returns a FROM clause
	// that names them t, and SQL for the number. It is nil where the database always has window functions.
	NumberCopies func(rows string) (from, number string)
	// Version writes a hash of a row's key and version, for a table that has Versions. It changes with every write to
	// the row, and is cheaper than Hash.
	Version func(key []Column) string
	// NewerThan writes a condition on such a table: the row version was not visible in the first
	// Observation.Snapshot. It returns "" when no such row can exist yet in the second.
	NewerThan func(before, now string) string
	// Mask writes an expression as a value of a column's type, in the form of its Expr.
	Mask func(column Column, expression string) string
	// Refers, if set, takes SQL for a foreign key's column and for its parent's, and has them compare as the key does.
	Refers func(column, parent Column, columnSQL, parentSQL string) (string, string)
	// NoWith is set where a query cannot have a WITH clause.
	NoWith bool
	// Quote writes a name.
	Quote func(name string) string
	// Doubtful, if set, writes a condition that holds at least for the text that Read refuses, or "" if there is none.
	Doubtful func(Column) string
	// RowValues is set where (a, b) > (x, y) uses an index.
	RowValues bool
	// MaxSQL bounds a statement, in bytes.
	MaxSQL int
	// Paged is set where a reply is held whole, so that every query needs a limit.
	Paged bool
	// BillsRows is set where the source charges for each row read. Metered also spares a copy the count for its progress.
	BillsRows, Metered bool
	Lexicon            Lexicon
}

// Table is a source table as it is defined now. SQL in it refers to the table as t.
type Table struct {
	// Name is the table's own spelling, with its Schema if the database has any.
	Name, Schema string
	// Ancestors holds the Name of each table that it inherits from, or is a partition of.
	Ancestors []string
	// From is SQL that names the table.
	From    string
	Columns []Column
	Indexes []Index
	// OtherIndexes are those of no use to a pass, such as partial ones and those of partitions.
	OtherIndexes [][]IndexPart
	// PartlyUnique names the columns of the unique indexes that Indexes does not list as such.
	PartlyUnique []string
	ForeignKeys  []ForeignKey
	// Inputs names, for each generated column, the columns that it is computed from.
	Inputs map[string][]string
	// Dropped holds the IDs of the columns that were dropped from this very table, where columns have IDs.
	Dropped []string
	// Rows is an estimate, or 0.
	Rows int64
	// Parent is set for a table with partitions or children.
	View, Parent bool
	// Zone is the time zone of the server's other sessions. It is empty for UTC.
	Zone string
	// Offset is Zone's present offset from UTC. It is set where only a plain column of a table gives Instants exactly in
	// Zone, since the hour is written twice in which clocks go back.
	Offset string
	// Share is the part that a query on the table takes of something that the source's other clients need too. The shares
	// of queries that overlap add up to at most 1.
	Share float64

	// Versions marks which row versions are visible now, for Dialect.NewerThan. It is empty where rows carry none.
	Versions string
	// RowID is SQL for a unique, indexed integer of each row, where the database has one.
	RowID string
	// RowSecurity is set when policies hide rows from this reader.
	RowSecurity bool
	// HiddenColumns is set when the catalog lists only the columns that this reader may read.
	HiddenColumns bool
	// Foreign is set when rows are written elsewhere, so that Observe cannot see their transactions.
	Foreign bool
	// OnHub is set for a table of another Tideline.
	OnHub bool
	// Hidden is set for a table that is itself a copy.
	Hidden []HiddenColumn
	// HubStoring is set if that one replicates the table, and has said how.
	HubStoring *HubStoring

	// NoSnapshot says why the table cannot be read under a Snapshot, if that is so.
	NoSnapshot string
	// Pinnable is set if a Snapshot can take it as Pinned.
	Pinnable bool

	// Warnings say how reading this table may harm the source or surprise its user, and what to do.
	Warnings []string

	// Storage changes when rows can appear without being written, as by a truncation or an attached partition.
	Storage string
	// Database identifies the database, wherever it is reached. Address is where it was reached.
	Database, Address string
	// History marks the database's point in time. Since, if set, tells what has become of it since an earlier mark.
	History string
	Since   func(history string) Continuity
	// Behind is how far a server that replicates another says that it lags. Stalled is set if it has stopped doing so.
	Behind  time.Duration
	Stalled bool
	// ChangeToken was taken with the rest of this description.
	ChangeToken ChangeToken
}

// ColumnNames names all columns.
func (t *Table) ColumnNames() []string {
	names := make([]string, len(t.Columns))
	for i, column := range t.Columns {
		names[i] = column.Name
	}
	return names
}

// NoteGenerated adds a column to Inputs. isInput takes a position in Columns.
func (t *Table) NoteGenerated(name string, isInput func(int) bool) {
	if t.Inputs == nil {
		t.Inputs = map[string][]string{}
	}
	t.Inputs[name] = []string{}
	for i, column := range t.Columns {
		if column.Name != name && isInput(i) {
			t.Inputs[name] = append(t.Inputs[name], column.Name)
		}
	}
}

// ShortName is Name without the schema.
func (t *Table) ShortName() string {
	if t.Schema == "" {
		return t.Name
	}
	return t.Name[len(t.Schema)+1:]
}

// Continuity is how a database has come from one point in its history to another.
type Continuity int

// The kinds of continuity.
const (
	// Unbroken has only moved forward.
	Unbroken Continuity = iota
	// Interrupted may have lost commits, but each row version still stands for the same values.
	Interrupted
	// Diverged may have given out row versions a second time, so that they prove nothing.
	Diverged
	// Restarting is Diverged by a restart that has come soon after the last, so that more are likely.
	Restarting
)

// Column is a column of a table, or an expression in a query.
type Column struct {
	Name string
	// ID stays the same when the column is renamed. It may be empty.
	ID string
	// Type is the source's name for the type. Revision changes when values can change without a write.
	Type, Revision string
	// BaseType is what a domain stands on. MaskType is what a mask is cast to, where the dialect needs a name for that.
	BaseType, MaskType string
	// Affinity is the column's declared type in the replica.
	Affinity string
	// Narrow is a better one that serves while no value is too long for it. Declared is the name that ORMs know.
	Narrow, Declared string
	Case             Case
	Format           Format
	Family           Family
	// LongDecimal is set for a decimal that can have more digits than a float64 keeps.
	LongDecimal bool
	// Differs says how SQLite sorts or matches the column otherwise than the source does, if that is so.
	Differs  string
	Nullable bool

	// Expr is SQL for the value. Order is SQL to sort and compare it by.
	Expr, Order string
	// Sort is set where no index serves Order. It sorts alike, but cannot be compared with plain operators.
	// OperatorSchema is where the operators for it are, if this reader may use them.
	Sort, OperatorSchema string
	// Past is SQL that is false for a value beyond the source's clock. It is empty for other kinds of value.
	Past string
	// Ahead is SQL that is true for a time with no zone which is not Past, yet has come in UTC or in the server's zone.
	Ahead string
	// Erratic says why the column's values do not grow with time, if that is known.
	Erratic string
	// Charset is the character set that the source holds text in, unless that is UTF-8.
	Charset string
	// Collation is set where a literal must name it, to be compared with the column.
	Collation string
	// Instants is set where a value has timestamps that are written in the query's Zone.
	Instants bool
	// Merges is set if two values can become one in UTF-8. Order takes them for equal, and no index serves it.
	Merges bool
	// IsComputed is set for an expression of Tideline's own, whose every value is of its Format's kind.
	IsComputed bool
}

// IsNull writes that test in a form that the column's index serves.
func (c Column) IsNull() string { return cmp.Or(c.Sort, c.Expr) + " IS NULL" }

// RandomUUID is the Erratic of a uuid column.
const RandomUUID = "a uuid is random unless it is of version 7"

// Computed is an expression in a query.
func Computed(expr string, kind Kind) Column {
	return Column{Expr: expr, Order: expr, Format: Format{Kind: kind}, IsComputed: true}
}

// Index is an index on plain columns over all rows.
type Index struct {
	Columns []string
	Primary bool
	Unique  bool
	// Loose is set when the index does not guarantee that all rows read through the table are distinct.
	Loose bool
	// Invisible is set if queries do not use it.
	Invisible bool
}

// Serves reports whether a query can find rows by a column through the index.
func (i Index) Serves(column string) bool { return i.Columns[0] == column && !i.Invisible }

// Query is one SELECT.
type Query struct {
	Columns []Column
	From    string
	Where   string
	GroupBy string
	OrderBy string
	// Limit is 0 for none.
	Limit int
	// Key, if set, tells the table's rows apart, so that an error can name the row at fault.
	Key []Column
	// Table is the Name of the table that the query reads, if any.
	Table string
	// AllowRowSecurity accepts that policies hide rows. Otherwise the query fails if any would.
	AllowRowSecurity bool
	// Zone, if set, is the Table.Zone to run the query in. Its values are in UTC either way.
	Zone string
	// Pinned, in a selection, has a Snapshot lock the table first, so that no truncation can come between.
	Pinned bool
	// Brief is set for a query that reads many tables. It fails rather than keep their locks for long.
	Brief bool
}

// SQL writes the query with the given select list.
func (q Query) SQL(list string) string {
	var sql strings.Builder
	sql.WriteString("SELECT " + list + " FROM " + q.From)
	for _, clause := range [][2]string{{" WHERE ", q.Where}, {" GROUP BY ", q.GroupBy}, {" ORDER BY ", q.OrderBy}} {
		if clause[1] != "" {
			sql.WriteString(clause[0] + clause[1])
		}
	}
	if q.Limit > 0 {
		sql.WriteString(" LIMIT " + strconv.Itoa(q.Limit))
	}
	return sql.String()
}

// List joins one piece of SQL for each column with commas.
func List(columns []Column, piece func(Column) string) string {
	pieces := make([]string, len(columns))
	for i, column := range columns {
		pieces[i] = piece(column)
	}
	return strings.Join(pieces, ", ")
}

// Exprs lists the columns' values.
func Exprs(columns []Column) string { return List(columns, func(c Column) string { return c.Expr }) }

// Protection is what keeps a followed table from missing a transaction that commits late.
type Protection string

// The protections, as status shows them.
const (
	OpenTransactions Protection = "open transactions"
	SingleWriter     Protection = "single writer"
	Lookback         Protection = "lookback"
	Comparison       Protection = "comparison"
)

// Observation is a look at the source's transactions.
type Observation struct {
	Protection Protection
	Open       []Transaction
	// Snapshot marks which row versions are visible, for Dialect.NewerThan. It is taken after Open.
	Snapshot string
}

// AnyTransaction as a Transaction's Was means that it may be any transaction that has left the list.
const AnyTransaction = "*"

// Transaction is an open transaction.
type Transaction struct {
	ID string
	// Was is the ID under which an earlier Observation may have listed it.
	Was string
	// Recurs is set when later transactions may have the same ID at any time.
	Recurs bool
}

// IDReuse is how soon after a transaction began another must begin to get the same ID, unless that Recurs.
const IDReuse = time.Second
