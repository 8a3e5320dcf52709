package main

// leftOut is what the vendors list and no action does, by the reason. The lists are PostgreSQL's "SQL Commands", the
// statements in MySQL's and MariaDB's help tables, SQLite's "sql-stmt", and each one's forms of ALTER TABLE.
// An entry that ends in * stands for all that begin so. A test holds this against the lists that come with the servers.
var leftOut = map[kind]map[string][]string{
	postgres: {
		"it only reads, or concerns one session of the owner": {
			"CLOSE", "DEALLOCATE", "DECLARE", "DISCARD", "EXECUTE", "EXPLAIN", "FETCH", "LISTEN", "LOAD", "MOVE", "NOTIFY",
			"RESET", "SET *", "SHOW", "TABLE", "UNLISTEN", "VALUES", "WITH",
		},
		"an action does the same under another name": {
			"ABORT", "END", "START TRANSACTION", "CREATE TABLE AS", "SELECT INTO", "ALTER GROUP", "CREATE GROUP", "DROP GROUP",
			"ALTER USER", "CREATE USER", "DROP USER", "ALTER PROCEDURE", "ALTER ROUTINE", "DROP ROUTINE",
			"ALTER TABLE ALL IN TABLESPACE", "ALTER TABLE ENABLE ALWAYS", "ALTER TABLE ENABLE REPLICA", "ALTER TABLE ADD GENERATED",
		},
		"it changes no row, and nothing that a SELECT on a table depends on": {
			"ALTER AGGREGATE", "CREATE AGGREGATE", "DROP AGGREGATE", "ALTER CONVERSION", "CREATE CONVERSION", "DROP CONVERSION",
			"ALTER EVENT TRIGGER", "CREATE EVENT TRIGGER", "DROP EVENT TRIGGER", "ALTER LANGUAGE", "CREATE LANGUAGE", "DROP LANGUAGE",
			"ALTER STATISTICS", "CREATE STATISTICS", "DROP STATISTICS", "ALTER TEXT SEARCH*", "CREATE TEXT SEARCH*", "DROP TEXT SEARCH*",
			"CREATE TRANSFORM", "DROP TRANSFORM", "ALTER COLLATION", "ALTER DEFAULT PRIVILEGES", "ALTER EXTENSION", "ALTER LARGE OBJECT",
			"ALTER RULE", "ALTER TRIGGER", "ALTER TABLESPACE", "ALTER TABLE OF", "ALTER TABLE NOT OF", "ALTER TABLE ALTER CONSTRAINT ENFORCED",
		},
		"it is refused while a table uses the object, or cascades into a DROP COLUMN or DROP TABLE": {
			"DROP ACCESS METHOD", "DROP COLLATION", "DROP DOMAIN", "DROP EXTENSION", "DROP SCHEMA", "DROP TABLESPACE", "DROP TYPE",
		},
		"the trial numbers rows itself, since a key that is used again overwrites a kept row by design": {
			"ALTER SEQUENCE", "CREATE SEQUENCE", "DROP SEQUENCE",
		},
		"it needs a type of one's own with its own order, which takes C code": {
			"CREATE CAST", "DROP CAST", "ALTER OPERATOR*", "CREATE OPERATOR*", "DROP OPERATOR*", "SECURITY LABEL",
		},
		"it needs a second server; the engine's tests have foreign and subscribed tables": {
			"ALTER FOREIGN*", "CREATE FOREIGN*", "DROP FOREIGN*", "IMPORT FOREIGN SCHEMA", "ALTER SERVER", "CREATE SERVER", "DROP SERVER",
			"ALTER USER MAPPING", "CREATE USER MAPPING", "DROP USER MAPPING", "ALTER SUBSCRIPTION", "CREATE SUBSCRIPTION", "DROP SUBSCRIPTION",
		},
		"package testbed does it, for the action that swaps a clone in": {"CREATE DATABASE", "DROP DATABASE"},
		"the action that cuts a detach short does it":                   {"ALTER TABLE DETACH PARTITION FINALIZE"},
	},
	mysql: {
		"it only reads, or concerns one session of the owner": {
			"SHOW*", "HELP*", "DESC*", "EXPLAIN", "USE", "CHECKSUM TABLE", "HANDLER", "DO", "DUAL", "JOIN", "UNION", "SET CHAR*", "SET NAMES",
			"SET TRANSACTION", "ISOLATION", "PREPARE", "EXECUTE STATEMENT", "DEALLOCATE PREPARE", "DROP PREPARE", "SET ROLE",
		},
		"an action does the same under another name": {
			"START TRANSACTION", "INSERT DELAYED", "INSERT SELECT", "LOAD XML", "FOREIGN KEY", "CONSTRAINT", "SHUTDOWN", "ALTER SCHEMA",
			"ALTER EVENT", "CREATE EVENT", "DROP EVENT", "SET PASSWORD", "CREATE USER", "DROP USER", "CREATE ROLE", "DROP ROLE", "SET DEFAULT ROLE",
		},
		"it changes no row, and nothing that a SELECT on a table depends on": {
			"ALTER FUNCTION", "CREATE FUNCTION", "DROP FUNCTION", "ALTER PROCEDURE", "CREATE PACKAGE", "DROP PACKAGE", "ALTER INSTANCE",
			"CACHE INDEX", "LOAD INDEX", "FLUSH QUERY CACHE", "RESET", "BACKUP LOCK", "BACKUP STAGE", "INSTALL PLUGIN", "UNINSTALL PLUGIN",
			"ALTER TABLE LOCK", "ALTER TABLE WITHOUT VALIDATION", "ALTER TABLE ADD PERIOD", "ALTER TABLE UPGRADE PARTITIONING",
		},
		"it needs a second server, or an engine or type that the trial has not": {
			"ALTER SERVER", "CREATE SERVER", "DROP SERVER", "ALTER LOGFILE GROUP", "CREATE LOGFILE GROUP", "ALTER TABLESPACE",
			"CREATE TABLESPACE", "DROP TABLESPACE", "ALTER TABLE DISCARD TABLESPACE", "ALTER TABLE IMPORT TABLESPACE",
			"ALTER TABLE ADD SPATIAL", "ALTER TABLE ADD VECTOR",
		},
		"it concerns replication; to a reader, a failover is a restore of the server's files": {
			"BINLOG", "CHANGE MASTER TO", "CHANGE REPLICATION FILTER", "PURGE*", "RESET MASTER", "RESET SLAVE", "START SLAVE", "STOP SLAVE",
			"SET GLOBAL SQL_SLAVE_SKIP_COUNTER", "SET SQL_LOG_BIN",
		},
		"a world has one database, which a restore replaces": {"CREATE DATABASE", "CREATE SCHEMA", "DROP DATABASE", "DROP SCHEMA"},
	},
	sqliteFile: {
		"it only reads": {"SELECT", "EXPLAIN"},
		"its rows are whatever a module makes of them": {"CREATE VIRTUAL TABLE"},
	},
}
