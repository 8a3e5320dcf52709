package testbed

// Publication is the one that a logged database has.
const Publication = "everything"

// LoggedMark is in the URL of a logged database.
const LoggedMark = "application_name=logged"

// LogSettings let a server stream its log.
var LogSettings = []string{"wal_level=logical", "max_replication_slots=60", "max_wal_senders=60", "wal_writer_delay=20ms"}

var (
	sharedLogged   = Shared(func(t T) *PostgresServer { return StartPostgres(t, LogSettings...) })
	sharedLogged12 = sharedVersion("postgres-12", StartPostgresVersion, LogSettings...)
	sharedLogged18 = sharedVersion("postgres-18", StartPostgresVersion, LogSettings...)
)

// LoggedPostgres returns a new database whose tables are all published.
func LoggedPostgres(t T) *Database { return sharedLogged(t).LoggedDatabase(t) }

// LoggedPostgres12 is LoggedPostgres on version 12.
func LoggedPostgres12(t T) *Database { return sharedLogged12(t).LoggedDatabase(t) }

// LoggedPostgres18 is LoggedPostgres on version 18.
func LoggedPostgres18(t T) *Database { return sharedLogged18(t).LoggedDatabase(t) }

// A published table with no replica identity refuses updates, so a trigger gives each one without a primary key all
// its columns.
const identifyAll = `CREATE FUNCTION pg_catalog.identify_all() RETURNS event_trigger LANGUAGE plpgsql AS $$
	DECLARE name regclass;
	BEGIN
		FOR name IN SELECT oid FROM pg_class c WHERE oid >= 16384 AND relkind = 'r' AND relpersistence <> 't' AND relreplident = 'd'
			AND NOT EXISTS (SELECT FROM pg_index WHERE indrelid = c.oid AND indisprimary)
		LOOP
			EXECUTE format('ALTER TABLE %s REPLICA IDENTITY FULL', name);
		END LOOP;
	END $$;
	CREATE EVENT TRIGGER identify_all ON ddl_command_end EXECUTE FUNCTION pg_catalog.identify_all()`

// LoggedDatabase is Database with Publication, on a server that has LogSettings.
func (s *PostgresServer) LoggedDatabase(t T) *Database {
	d := s.Database(t)
	d.URL += "?" + LoggedMark
	// Databases that are made at once would each alter the role.
	s.Connect(t, "postgres").Exec("SELECT pg_advisory_xact_lock(1); ALTER ROLE reader REPLICATION")
	d.Exec("CREATE PUBLICATION "+Publication+" FOR ALL TABLES", identifyAll)
	return d
}
