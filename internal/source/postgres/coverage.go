package postgres

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/tideline-sync/tideline/internal/source"
)

// published is a table or one of its descendants, as a publication has it.
type published struct {
	ID                     uint32
	Name, Kind             string
	Durable, HasPrimaryKey bool
	// Identity names the columns by which the log tells which row was updated or deleted.
	Identity, Generated []string
	// Major is the server's version.
	Major int
	// TakesList is set if a publication can have only the columns of Identity, and its updates still work.
	TakesList bool
	// Entry is its row of pg_publication_tables, whose columns depend on the version.
	Entry *struct {
		RowFilter *string
		AttNames  []string
	}
	Publication *struct{ PubInsert, PubUpdate, PubDelete, PubTruncate bool }
	// UnderRoot is set for a partition that some publication may publish under its parent's name.
	UnderRoot bool
	// FilteredBy names a publication that filters the rows of a partitioned table. All publications share one stream, in
	// which that one would overrule those that list only the partitions.
	FilteredBy string
}

func publishedJSON(publication string) string {
	return `json_build_object('id', c.oid::int8, 'name', format('%I.%I', n.nspname, c.relname), 'kind', c.relkind, 'durable', c.relpersistence = 'p',
	'identity', ARRAY(SELECT attname FROM pg_attribute WHERE attrelid = c.oid AND attnum::text = ANY (` + identityNumbers + `) ORDER BY attnum),
	'takesList', c.relreplident <> 'f' AND current_setting('server_version_num')::int >= 150000,
	'hasPrimaryKey', c.relreplident = 'd' AND EXISTS (SELECT FROM pg_index WHERE indrelid = c.oid AND indisprimary AND indisvalid AND indimmediate),
	'major', current_setting('server_version_num')::int / 10000,
	'generated', ARRAY(SELECT attname FROM pg_attribute WHERE attrelid = c.oid AND attgenerated <> '' AND NOT attisdropped),
	'entry', (SELECT to_json(p) FROM pg_publication_tables p WHERE pubname = ` + quoteText(publication) + ` AND schemaname = n.nspname AND tablename = c.relname),
	'publication', (SELECT to_json(p) FROM pg_publication p WHERE pubname = ` + quoteText(publication) + `),
	'filteredBy', CASE WHEN c.relkind = 'p' THEN (SELECT min(pubname::text) FROM pg_publication_rel r JOIN pg_publication p ON p.oid = prpubid
		WHERE prrelid = c.oid AND to_json(r) ->> 'prqual' IS NOT NULL) END,
	'underRoot', c.relispartition AND EXISTS (SELECT FROM pg_publication p WHERE to_json(p) ->> 'pubviaroot' = 'true'))`
}

// Coverage implements source.LogSource.
func (s *Source) Coverage(ctx context.Context, table *source.Table, wanted source.Wanted) (source.Coverage, error) {
	if table.NoSnapshot != "" {
		return source.Coverage{Reason: table.NoSnapshot}, nil
	}
	root := quoteText(strings.TrimSuffix(table.From, " t")) + "::regclass::oid"
	tree, err := queryJSON[published](ctx, s, publishedJSON(wanted.Publication),
		`pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace WHERE c.oid = ANY (ARRAY(WITH RECURSIVE tree(id) AS (SELECT `+root+`
			UNION SELECT inhrelid FROM pg_inherits JOIN tree ON inhparent = id) SELECT id FROM tree)) ORDER BY c.oid <> `+root+`, c.oid`)
	if err != nil {
		return source.Coverage{}, err
	}
	if len(tree) == 0 {
		return source.Coverage{Reason: "the table is gone"}, nil
	}
	return judgeCoverage(tree, wanted), nil
}

// judgeCoverage takes the table first, and then its descendants.
func judgeCoverage(tree []published, wanted source.Wanted) source.Coverage {
	publication, keysOnly := wanted.Publication, wanted.KeysOnly
	root := tree[0]
	coverage := source.Coverage{ID: strconv.FormatUint(uint64(root.ID), 10), Exists: root.Publication != nil}
	throughRoot := root.Kind == "p" && root.Entry != nil
	var missing []string
	var lacking string
	for _, relation := range tree {
		coverage.Relations = append(coverage.Relations, relation.ID)
		if reason := cmp.Or(relation.unfit(wanted.Key), relation.sends(wanted.Restricted)); reason != "" {
			coverage.Reason = reason
			return coverage
		}
		if relation.FilteredBy != "" && !throughRoot {
			coverage.Reason = fmt.Sprintf("the publication %q filters the rows of %s, which can hide them from every other", relation.FilteredBy, relation.Name)
			return coverage
		}
		if relation.Kind == "r" && relation.Entry == nil && !throughRoot {
			lacking = cmp.Or(lacking, relation.Name)
			missing = append(missing, relation.asEntry(keysOnly))
		}
	}
	// A partitioned table's entry covers its later partitions too. It never lists columns, as the updates of a partition
	// with another replica identity would then fail.
	listsColumns := keysOnly && root.Major >= 15
	if len(missing) > 0 && root.coversLaterPartitions() && !listsColumns {
		missing = []string{root.Name}
	}
	switch p := root.Publication; {
	case root.UnderRoot:
		coverage.Reason = "it is a partition, whose changes a publication may give as its parent's"
	case p == nil:
		coverage.Reason = fmt.Sprintf("the publication %q does not exist", publication)
		coverage.Missing = missing
	case !p.PubInsert || !p.PubUpdate || !p.PubDelete || !p.PubTruncate:
		coverage.Reason = fmt.Sprintf("the publication %q does not publish all of inserts, updates, deletes and truncations", publication)
	case len(missing) > 0:
		coverage.Reason = fmt.Sprintf("the publication %q lacks %s", publication, lacking)
		coverage.Missing = missing
	}
	return coverage
}

// coversLaterPartitions holds only where those will inherit a key, since their updates would fail without one.
func (p published) coversLaterPartitions() bool {
	return p.Kind == "p" && p.Major >= 13 && p.HasPrimaryKey
}

// asEntry is SQL for the relation in a publication's list of tables.
func (p published) asEntry(keysOnly bool) string {
	if !keysOnly || !p.TakesList {
		return p.Name
	}
	columns := make([]string, len(p.Identity))
	for i, name := range p.Identity {
		columns[i] = quoteName(name)
	}
	return p.Name + " (" + strings.Join(columns, ", ") + ")"
}

// identityNumbers numbers the columns of the replica identity of c.
const identityNumbers = `ARRAY(SELECT attnum::text FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped AND (c.relreplident = 'f'
	OR EXISTS (SELECT FROM pg_index WHERE indrelid = c.oid AND indisvalid AND indimmediate AND attnum = ANY ((indkey::int2[])[0:indnkeyatts - 1])
		AND (c.relreplident = 'd' AND indisprimary OR c.relreplident = 'i' AND indisreplident))))`

// breaksWrites is Published.BreaksWrites of c in the publication p. Column lists and row filters came with version 15.
var breaksWrites = `(SELECT CASE
		WHEN cardinality(identity) = 0 AND c.relkind = 'r' THEN 'it has no replica identity'
		WHEN listed IS NOT NULL AND c.relreplident = 'f' THEN 'its replica identity is FULL, which allows no column list'
		WHEN NOT listed @> identity THEN 'its column list lacks part of its replica identity'
		WHEN NOT identity @> ` + columnsIn("filter") + ` THEN 'its row filter has a column outside its replica identity'
		WHEN to_json(b) ->> 'pubgencols' = 'n' AND listed IS NULL
			AND EXISTS (SELECT FROM pg_attribute WHERE attrelid = c.oid AND attgenerated <> '' AND attnum::text = ANY (identity))
			THEN 'its replica identity has a generated column that is not published' END
	FROM pg_publication b LEFT JOIN pg_publication_rel r ON prpubid = b.oid AND prrelid = c.oid,
		LATERAL (SELECT ` + identityNumbers + ` AS identity, to_json(r) ->> 'prqual' AS filter,
			string_to_array(nullif(translate(to_json(r) ->> 'prattrs', '[],"', '   '), ''), ' ') AS numbers) x,
		LATERAL (SELECT array_remove(numbers, '') AS listed) y
	WHERE b.pubname = p.pubname AND (b.pubupdate OR b.pubdelete))`

// Published implements source.LogSource.
func (s *Source) Published(ctx context.Context, publications []string) ([]source.Published, error) {
	return queryJSON[source.Published](ctx, s, `json_build_object('schema', n.nspname, 'name', c.relname,
		'inDefaultSchema', n.nspname = `+s.defaultSchema()+`,
		'root', (SELECT rn.nspname || '.' || r.relname FROM pg_class r JOIN pg_namespace rn ON rn.oid = r.relnamespace
			WHERE r.oid = coalesce(pg_partition_root(c.oid), c.oid)),
		'columns', coalesce(to_json(p) -> 'attnames', (SELECT json_agg(attname) FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped)),
		'key', ARRAY(SELECT attname FROM pg_index JOIN pg_attribute ON attrelid = indrelid AND attnum = ANY (indkey)
			WHERE indrelid = c.oid AND (indisprimary OR indisreplident)),
		'breaksWrites', `+breaksWrites+`)`,
		`pg_publication_tables p JOIN pg_namespace n ON n.nspname = p.schemaname JOIN pg_class c ON c.relnamespace = n.oid AND c.relname = p.tablename
		WHERE `+isNamed(publications)+" ORDER BY n.nspname, c.relname")
}

// sends says why the log would have a restricted column of a relation, as it is published or as it could be.
func (p published) sends(restricted []string) string {
	at := slices.IndexFunc(restricted, func(column string) bool {
		if p.Entry != nil && p.Entry.AttNames != nil {
			return slices.Contains(p.Entry.AttNames, column)
		}
		return p.Kind == "r" && (!p.TakesList || slices.Contains(p.Identity, column))
	})
	switch {
	case at < 0:
		return ""
	case p.Entry != nil && p.TakesList:
		return fmt.Sprintf("the log would send %q of %s, which is excluded or masked; publish it as %s", restricted[at], p.Name, p.asEntry(true))
	default:
		return fmt.Sprintf("the log would send %q of %s, which is excluded or masked; "+
			"to leave it out takes PostgreSQL 15, and a replica identity without it", restricted[at], p.Name)
	}
}

// unfit says why the log cannot name the changed rows of a relation.
func (p published) unfit(key []source.Column) string {
	// From version 18, an update fails if the identity has a generated column that is not published.
	failsUpdates := func(name string) bool {
		return p.Major >= 18 && slices.Contains(p.Generated, name) && (p.Entry == nil || !slices.Contains(p.Entry.AttNames, name))
	}
	switch {
	case p.Kind != "r" && p.Kind != "p":
		return p.Name + " is no plain table"
	case !p.Durable:
		return p.Name + " is unlogged"
	case p.Entry != nil && p.Entry.RowFilter != nil:
		return "the publication filters the rows of " + p.Name
	case p.Kind == "r" && (len(p.Identity) == 0 || slices.ContainsFunc(p.Identity, failsUpdates)):
		return p.Name + " has no usable replica identity, so publishing it would make its application's updates fail"
	}
	for _, column := range key {
		if slices.Contains(p.Generated, column.Name) {
			return fmt.Sprintf("the key's column %q is generated, and so is not read from the log", column.Name)
		}
		listed := p.Entry == nil || p.Entry.AttNames == nil || slices.Contains(p.Entry.AttNames, column.Name)
		if !listed || p.Kind == "r" && !slices.Contains(p.Identity, column.Name) {
			return fmt.Sprintf("%s is published without the key's column %q", p.Name, column.Name)
		}
		// The log has the column's own text.
		if column.Expr != "t."+quoteName(column.Name) || column.Format.Kind == source.Money {
			return fmt.Sprintf("the key's column %q has a type that is not read from the log", column.Name)
		}
	}
	return ""
}

// harmfulObstacles are those that the server would let pass. A slot on a standby holds back its primary's vacuum. From
// version 19, the first logical slot raises the whole cluster's wal_level. And a standby that restarts needs a sender.
const harmfulObstacles = `(pg_is_in_recovery(), 'the source is a standby', ''),
	(current_setting('wal_level') <> 'logical', 'wal_level is not logical', CASE
		WHEN to_regrole('rds_superuser') IS NOT NULL THEN '-- Set rds.logical_replication to 1 in the parameter group, and reboot.'
		WHEN to_regrole('cloudsqlsuperuser') IS NOT NULL THEN '-- Set the database flag cloudsql.logical_decoding to on, which restarts the instance.'
		WHEN to_regrole('azure_pg_admin') IS NOT NULL THEN '-- Set the server parameter wal_level to logical, and restart the server.'
		ELSE 'ALTER SYSTEM SET wal_level = logical; -- and restart the server' END),
	((SELECT count(*) FROM pg_stat_replication) + 2 > current_setting('max_wal_senders')::int,
		'the stream would leave none of max_wal_senders free for a standby', '')`

// refusedObstacles are those that the server reports by itself.
const refusedObstacles = `(NOT EXISTS (SELECT FROM pg_roles WHERE rolname = current_user AND (rolreplication OR rolsuper)
			OR rolname = 'rds_replication' AND pg_has_role(oid, 'MEMBER')),
		'the login lacks REPLICATION',
		format(CASE WHEN to_regrole('rds_replication') IS NULL THEN 'ALTER ROLE %I REPLICATION;' ELSE 'GRANT rds_replication TO %I;' END, current_user)),
	((SELECT count(*) FROM pg_replication_slots) >= current_setting('max_replication_slots')::int, 'no replication slot is free', '')`

// LogObstacles implements source.LogSource.
func (s *Source) LogObstacles(ctx context.Context) ([]source.Obstacle, error) {
	return s.obstacles(ctx, harmfulObstacles+", "+refusedObstacles)
}

func (s *Source) obstacles(ctx context.Context, candidates string) ([]source.Obstacle, error) {
	return queryJSON[source.Obstacle](ctx, s, "json_build_object('reason', reason, 'sql', sql)",
		"(VALUES "+candidates+") obstacle (stands, reason, sql) WHERE stands")
}

var _ source.LogSource = (*Source)(nil)
