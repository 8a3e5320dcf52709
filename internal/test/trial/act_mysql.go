package main

// mysqlActions follow MySQL's lists of statements and of the forms of ALTER TABLE. left_out.go has the rest.
var mysqlActions = []action{
	// Rows.
	{sql: "TRUNCATE TABLE {t}", needs: []need{alone}},
	{sql: `CREATE TABLE {side} AS SELECT {columns} FROM {t} WHERE ({some}) IS NOT TRUE
		TRUNCATE TABLE {t}
		INSERT INTO {t} ({columns}) SELECT * FROM {side}`, needs: []need{alone}, backdates: mysql},
	{sql: "{insert} ON DUPLICATE KEY UPDATE v = 1"},
	{sql: `CREATE PROCEDURE {side}() BEGIN DECLARE i int DEFAULT 0; WHILE i < 4 DO UPDATE {t} SET v = v + 1, rev = {now} WHERE n % 4 = i; DO sleep(0.4); SET i = i + 1; END WHILE; END
		CALL {side}()
		DROP PROCEDURE {side}`},
	{sql: `XA START '{side}'
		{insert}
		{update}
		XA END '{side}'
		XA PREPARE '{side}'
		...
		XA COMMIT '{side}'`, allows: inserts},
	{sql: `LOCK TABLES {t} WRITE
		{update}
		...
		UNLOCK TABLES`, needs: []need{alone}, allows: nothing},
	{sql: `CREATE TRIGGER {side} BEFORE INSERT ON {t} FOR EACH ROW SET NEW.v = NEW.v + 1
		...
		DROP TRIGGER {side}`},
	{sql: `SELECT n INTO OUTFILE '{side}' FROM {t} WHERE {some}
		CREATE TABLE {side} (n int)
		LOAD DATA INFILE '{side}' INTO TABLE {side}
		DELETE {t} FROM {t} JOIN {side} USING (n)`, on: mariaDB},
	{sql: "ALTER VIEW {t} AS {query}", ofView: true, backdates: mysql},

	// Storage.
	{sql: "OPTIMIZE TABLE {t}"},
	{sql: "ANALYZE TABLE {t}"},
	{sql: "CHECK TABLE {t}"},
	{sql: "REPAIR TABLE {t}"},
	{sql: "FLUSH TABLES {t}"},
	{sql: "ALTER TABLE {t} FORCE, ALGORITHM = COPY"},
	{sql: "ALTER TABLE {t} ENGINE = InnoDB, ROW_FORMAT = COMPACT, COMMENT = '{id}', AUTO_INCREMENT = 5"},
	{sql: "ALTER TABLE {t} ORDER BY v, n"},
	{sql: `ALTER TABLE {t} ENGINE = MyISAM
		...
		ALTER TABLE {t} DISABLE KEYS
		ALTER TABLE {t} ENABLE KEYS
		ALTER TABLE {t} ENGINE = InnoDB`, needs: []need{alone, unpartitioned}, allows: nothing},

	// Columns.
	{sql: "ALTER TABLE {t} ADD COLUMN {new column} {new type} FIRST"},
	{sql: "ALTER TABLE {t} ADD COLUMN gen_{id} int AS (v * 2) STORED"},
	{sql: "ALTER TABLE {t} ADD COLUMN {new column} {new type} FIRST, ALGORITHM = INSTANT", on: mariaDB | mysql8},
	{sql: "ALTER TABLE {t} ADD COLUMN gen_{id} int AS (v + 1) VIRTUAL"},
	{sql: "ALTER TABLE {t} MODIFY COLUMN {gen column} int AS (v + {id}) VIRTUAL", backdates: mysql},
	{sql: "ALTER TABLE {t} CHANGE COLUMN {column} {renamed} {type}"},
	{sql: "ALTER TABLE {t} CHANGE COLUMN {tag} tag_{id} varchar(25) AFTER v", needs: []need{alone, unlisted}},
	{sql: "ALTER TABLE {t} MODIFY COLUMN {int column} bigint"},
	{sql: "ALTER TABLE {t} MODIFY COLUMN {int column} varchar(20)"},
	{sql: "ALTER TABLE {t} MODIFY COLUMN {column} {type} FIRST"},
	{sql: `ALTER TABLE {t} ALTER COLUMN v SET DEFAULT 3
		ALTER TABLE {t} ALTER COLUMN v DROP DEFAULT`},
	{sql: "ALTER TABLE {t} CONVERT TO CHARACTER SET utf8mb4 COLLATE utf8mb4_bin", needs: []need{alone}},
	{sql: "ALTER TABLE {t} CONVERT TO CHARACTER SET utf8mb4 COLLATE utf8mb4_unicode_ci", needs: []need{alone}},

	// Keys and constraints.
	{sql: `ALTER TABLE {t} ADD INDEX {side} (v), ADD CHECK (v >= 0)
		ALTER TABLE {t} RENAME INDEX {side} TO {other side}
		DROP INDEX {other side} ON {t}`},
	{sql: `CREATE TABLE {side} (part int PRIMARY KEY)
		INSERT INTO {side} VALUES (0), (1), (2)
		ALTER TABLE {t} ADD CONSTRAINT {side} FOREIGN KEY (part) REFERENCES {side} (part) ON DELETE CASCADE
		...
		DELETE FROM {side} WHERE part = {part}
		ALTER TABLE {t} DROP FOREIGN KEY {side}`, needs: []need{unpartitioned}},
	{sql: `ALTER TABLE {t} ALTER INDEX {t}_rev IGNORED
		...
		ALTER TABLE {t} ALTER INDEX {t}_rev NOT IGNORED`, on: mariaDB},
	{sql: `ALTER TABLE {t} ALTER INDEX {t}_rev INVISIBLE
		...
		ALTER TABLE {t} ALTER INDEX {t}_rev VISIBLE`, on: mysql8},
	{sql: `ALTER TABLE {t} ADD SYSTEM VERSIONING
		...
		ALTER TABLE {t} DROP SYSTEM VERSIONING`, on: mariaDB, needs: []need{alone, unpartitioned}},
	{sql: "ALTER TABLE {t} ADD FULLTEXT INDEX ({tag})", needs: []need{unpartitioned}, rare: true},
	{sql: `ALTER TABLE {t} DROP PRIMARY KEY
		...
		ALTER TABLE {t} ADD PRIMARY KEY ({key})`, needs: []need{alone, shaped(primaryKey, compositeKey)}, allows: inserts},
	{sql: `ALTER TABLE {t} DROP PRIMARY KEY, ADD PRIMARY KEY (part, {first key})
		...
		ALTER TABLE {t} DROP PRIMARY KEY, ADD PRIMARY KEY ({key})`, needs: []need{alone, shaped(primaryKey)}},

	// Partitions.
	{sql: "ALTER TABLE {t} TRUNCATE PARTITION p{part}", needs: []need{shaped(partitioned)}},
	{sql: `ALTER TABLE {t} DROP PARTITION p{part}
		ALTER TABLE {t} ADD PARTITION (PARTITION p{part} VALUES IN ({part}))`, needs: []need{shaped(partitioned)}},
	{sql: `CREATE TABLE {side} LIKE {t}
		ALTER TABLE {side} REMOVE PARTITIONING
		ALTER TABLE {t} EXCHANGE PARTITION p{part} WITH TABLE {side}
		...
		ALTER TABLE {t} EXCHANGE PARTITION p{part} WITH TABLE {side}`, needs: []need{shaped(partitioned)}, backdates: mysql},
	{sql: `ALTER TABLE {t} CONVERT PARTITION p{part} TO TABLE {side}
		...
		ALTER TABLE {t} CONVERT TABLE {side} TO PARTITION p{part} VALUES IN ({part})`, on: mariaDB, needs: []need{shaped(partitioned)}, backdates: mysql},
	{sql: `ALTER TABLE {t} REBUILD PARTITION p{part}
		ALTER TABLE {t} OPTIMIZE PARTITION p{part}
		ALTER TABLE {t} ANALYZE PARTITION p{part}
		ALTER TABLE {t} CHECK PARTITION p{part}
		ALTER TABLE {t} REPAIR PARTITION p{part}
		ALTER TABLE {t} REORGANIZE PARTITION p{part} INTO (PARTITION p{part} VALUES IN ({part}, 1{id}))`, needs: []need{shaped(partitioned)}},
	{sql: `ALTER TABLE {t} PARTITION BY HASH (part) PARTITIONS 4
		ALTER TABLE {t} COALESCE PARTITION 2
		...
		ALTER TABLE {t} REMOVE PARTITIONING`, needs: []need{alone, shaped(compositeKey, keyless)}},

	// Names.
	{sql: `CREATE TABLE {side} LIKE {t}
		ALTER TABLE {side} ADD COLUMN {new column} {new type}
		INSERT INTO {side} ({columns}) SELECT {columns} FROM {t}
		RENAME TABLE {t} TO {other side}, {side} TO {t}
		DROP TABLE {other side}`, needs: []need{alone}},
	{sql: `CREATE TABLE {side} LIKE {t}
		INSERT INTO {side} ({columns}) SELECT {columns} FROM {t}
		...
		DROP TABLE {t}
		CREATE TABLE {t} LIKE {side}
		INSERT INTO {t} ({columns}) SELECT {columns} FROM {side}`, needs: []need{alone}, backdates: mysql},

	// Rights.
	{sql: `REVOKE SELECT ON {database}.* FROM {reader}
		KILL USER {reader}
		...
		GRANT SELECT ON {database}.* TO {reader}`, on: mariaDB, wide: true},
	{sql: `REVOKE PROCESS ON *.* FROM {reader}
		...
		GRANT PROCESS ON *.* TO {reader}`, wide: true},
	{sql: `RENAME USER {reader} TO away
		...
		RENAME USER away TO {reader}`, wide: true},
	{sql: `ALTER USER {reader} ACCOUNT LOCK
		...
		ALTER USER {reader} ACCOUNT UNLOCK`, wide: true},
	{sql: "KILL USER {reader}", on: mariaDB, wide: true},

	// Settings.
	{sql: "SET GLOBAL time_zone = '+05:45', GLOBAL sql_mode = 'ANSI,NO_BACKSLASH_ESCAPES', GLOBAL group_concat_max_len = 4", wide: true},
	{sql: `SET GLOBAL TRANSACTION ISOLATION LEVEL READ UNCOMMITTED
		SET GLOBAL autocommit = 0`, wide: true},
	{sql: `SET GLOBAL read_only = 1
		...
		SET GLOBAL read_only = 0`, wide: true},
	{sql: "ALTER DATABASE {database} COLLATE utf8mb4_unicode_520_ci", wide: true},
}
