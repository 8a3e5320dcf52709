package mysql_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/catalog"
	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/service/check"
	"github.com/tideline-sync/tideline/internal/service/verify"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/test/harness"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

// createFunction makes a function that the reader may call, and returns its qualified name.
func createFunction(db *testbed.Database, name, definition string) string {
	db.Exec("CREATE FUNCTION "+name+definition, "GRANT EXECUTE ON FUNCTION "+name+" TO "+db.Name)
	return db.Name + "." + name
}

// beforeMySQL8 are the kinds that can be read through unaware. MySQL 8 refuses to hash such text.
var beforeMySQL8 = harness.MySQLKinds[:2]

// unaware is a URL through which no column has a character set. A replica made with it is one of a release that knew of none.
func unaware(t *testing.T, db *testbed.Database) string {
	return rewritten(t, db, "CHARACTER_SET_NAME", "'utf8mb4'")
}

func checkError(t *testing.T, url, settings string) string {
	report, err := check.Run(ctx, harness.LoadConfig(t, url, settings), catalog.Past{})
	require.NoError(t, err)
	return report.Tables[0].Error
}

func requireUnconvertible(t *testing.T, err error, column, key string) {
	t.Helper()
	var permanent *source.PermanentError
	require.ErrorAs(t, err, &permanent)
	require.Regexp(t, `^column "`+column+`" holds \w+ text that MySQL cannot convert to UTF-8$`, permanent.Cause)
	require.Equal(t, source.ValueRemedy, permanent.Remedy)
	require.Equal(t, key, permanent.RowKey)
}

func TestMySQLHashesEveryCharacterSetAsMySQL8Demands(t *testing.T) {
	harness.OnEach(t, harness.MySQLKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		quote := createFunction(db, "quote8", `(v longblob) RETURNS longblob DETERMINISTIC BEGIN
			IF v IS NOT NULL AND NOT CAST(CONVERT(v USING utf8mb4) AS BINARY) <=> v THEN SIGNAL SQLSTATE 'HY000' SET MYSQL_ERRNO = 3854; END IF;
			RETURN QUOTE(v); END`)
		url := rewritten(t, db, "QUOTE(", quote+"(")
		for charset, letter := range map[string]string{"latin1": "é", "utf16": "é", "ucs2": "é", "utf32": "é", "sjis": "表", "binary": "é", "utf8": "é"} {
			db.Exec(fmt.Sprintf(`CREATE TABLE %[1]s_keyed (id int PRIMARY KEY, a varchar(9), b varchar(9), body text, e enum('%[2]s')) CHARACTER SET %[1]s;
				INSERT INTO %[1]s_keyed VALUES (1, '%[2]s', '', '%[2]s', 1); CREATE VIEW %[1]s_keyless AS SELECT a, b, body, e FROM %[1]s_keyed`, charset, letter))
			c := harness.Open(t, url, fmt.Sprintf("tables: [%[1]s_keyed, %[1]s_keyless]", charset))
			require.EqualValues(t, 2, c.Sync(), charset)
			for _, change := range []string{
				"a = '', b = a", "a = 'x,1:y', b = ''", "a = 'x', b = 'y,0:'", "a = NULL, b = 'x'", "a = 'NULL'", "a = 'null'", "a = 'null '", "a = ''",
				"body = repeat('z', 300)", "body = concat(repeat('z', 299), 'y')", "body = NULL", "body = 'NULL'", "e = NULL",
			} {
				db.Exec("UPDATE " + charset + "_keyed SET " + change)
				require.EqualValues(t, 3, c.Sync(), "%s: %s", charset, change)
			}
		}
	})
}

// The test judges what the server sends for every code of one or two bytes, and for some longer ones.
func TestMySQLJudgesEveryCodeOfEveryCharacterSet(t *testing.T) {
	harness.OnEach(t, harness.MySQLKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		db.Exec("SET sql_mode = ''", "CREATE TABLE b (i int)", "INSERT INTO b VALUES "+harness.Tuples(0, 255, "%d"),
			`CREATE TABLE codes (code varbinary(4)) AS SELECT char(i) AS code FROM b UNION ALL SELECT char(a.i, b.i) FROM b a, b
			UNION ALL SELECT char(143, a.i, b.i) FROM b a, b WHERE a.i > 160 AND b.i > 160
			UNION ALL SELECT char(0, 0, i, 63) FROM b UNION ALL SELECT char(132, 49, i, 55) FROM b`)
		s := openMySQL(t, db.URL)
		for _, charset := range db.Exec("SELECT CHARACTER_SET_NAME FROM information_schema.CHARACTER_SETS WHERE CHARACTER_SET_NAME NOT REGEXP 'binary|utf8'") {
			judgeCodes(t, db, s, charset[0])
		}
	})
}

func judgeCodes(t *testing.T, db *testbed.Database, s source.Source, charset string) {
	db.Exec(fmt.Sprintf(`CREATE TABLE %[1]s (code varbinary(4), v varchar(1) CHARACTER SET %[1]s) ENGINE = MyISAM;
		INSERT IGNORE INTO %[1]s SELECT code, code FROM codes
		WHERE length(code) <= (SELECT MAXLEN FROM information_schema.CHARACTER_SETS WHERE CHARACTER_SET_NAME = '%[1]s');
		DELETE FROM %[1]s WHERE NOT CAST(v AS BINARY) <=> code`, charset))
	table, err := s.Describe(ctx, charset)
	require.NoError(t, err)
	v := table.Columns[1]
	doubt := s.Dialect().Doubtful(v)
	if doubt == "" {
		doubt = "0"
	}
	unicode := strings.HasPrefix(charset, "utf") || charset == "ucs2" || charset == "gb18030"
	var sound, lost []string
	codeOf := map[string]string{}
	merges := false
	for _, r := range db.Exec("SELECT hex(code), v, " + doubt + " FROM " + table.From) {
		code, text, doubted := r[0], r[1], r[2] == "1"
		if strings.Contains(text, "?") && strings.Trim(code, "0") != "3F" || text == "\uFFFD" && !unicode || text != strings.ToValidUTF8(text, "") {
			require.True(t, doubted, "%s %s", charset, code)
			lost = append(lost, "x'"+code+"'")
			continue
		}
		sound = append(sound, "x'"+code+"'")
		merges = merges || codeOf[text] != ""
		codeOf[text] = code
	}
	require.Equal(t, merges, v.Merges, charset)
	read := func(codes ...string) error {
		query := source.Query{Columns: []source.Column{v}, From: table.From, Where: "code IN (" + strings.Join(codes, ", ") + ")"}
		return s.Read(ctx, query, func(row.Row) error { return nil })
	}
	require.NoError(t, read(sound...), charset)
	for i := 0; i < len(lost); i += 1 + len(lost)/10 {
		requireUnconvertible(t, read(lost[i]), "v", "")
	}
}

func TestMySQLTextThatCannotBeConvertedIsNamed(t *testing.T) {
	harness.OnEach(t, harness.MySQLKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		for i, bad := range []struct{ column, value string }{
			{"char(9) CHARACTER SET sjis", "x'3F8740'"},
			{"varchar(9) CHARACTER SET gbk", "x'35A2E3'"},
			{"tinytext CHARACTER SET cp1251", "x'98'"},
			{"text CHARACTER SET big5", "x'A2CE'"},
			{"mediumtext CHARACTER SET ascii", "x'C3A9'"},
			{"longtext CHARACTER SET ujis", "concat(repeat(x'3F41', 9000), x'ADA1')"},
			{"varchar(9) CHARACTER SET ucs2", "x'D83DDE00'"},
			{"enum('?', x'8740') CHARACTER SET sjis", "2"},
			{"set('?', x'A2E3') CHARACTER SET gbk", "3"},
		} {
			name := fmt.Sprint("memo", i)
			settings := "tables: [" + name + "]"
			db.Exec("SET sql_mode = ''", "CREATE TABLE "+name+" (desk int, code varchar(9), body "+bad.column+", PRIMARY KEY (desk, code))",
				"INSERT INTO "+name+" VALUES (1, 'a', '?'), (1, 'b', NULL)")
			c := harness.Open(t, db.URL, settings)
			c.Sync()
			require.Empty(t, checkError(t, db.URL, settings), bad.column)

			db.Exec("INSERT INTO " + name + " VALUES (2, 'é', " + bad.value + ")")
			// MySQL 8 does not store such bytes as ASCII.
			if db.Exec("SELECT hex(body) FROM " + name + " WHERE desk = 2")[0][0] == "" {
				continue
			}
			_, err := c.TrySync()
			requireUnconvertible(t, err, "body", "2, é")
			require.Contains(t, err.Error(), checkError(t, db.URL, settings))
			require.Contains(t, checkError(t, db.URL, settings), `"body"`, bad.column)
			c.Expect("SELECT body FROM "+name+" ORDER BY code", `[["?"],[null]]`)

			c.Restart(db.URL, "tables: [{table: "+name+", columns: [desk, code]}]")
			c.Sync()
		}
	})
}

func TestMySQLQuestionMarksInAReplicaComeToLight(t *testing.T) {
	harness.OnEach(t, beforeMySQL8, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		db.Exec("CREATE TABLE memo (id int PRIMARY KEY, body varchar(9) CHARACTER SET sjis)", "INSERT INTO memo VALUES "+harness.Tuples(1, 9, "%d, 'a'"),
			"CREATE VIEW shown AS SELECT * FROM memo")
		for table, key := range map[string]string{
			"{table: memo}":                   "2",
			"{table: memo, cursorColumn: id}": "2",
			"{table: memo, consistent: true}": "2",
			"{table: shown, primaryKey: id}":  "2",
			"{table: shown}":                  "",
		} {
			settings := "tables: [" + table + "]"
			db.Exec("UPDATE memo SET body = x'418740' WHERE id = 2")
			c := harness.Open(t, unaware(t, db), settings)
			c.Sync()
			name := c.Tables()[0].Name()
			c.Expect("SELECT body FROM "+name+" WHERE id = 2", `[["A?"]]`)

			c.Restart(db.URL, settings)
			reader, err := c.Reader(ctx, c.Tables()[0].Definition)
			require.NoError(t, err)
			_, err = verify.Table(ctx, c.Replica(), reader, func() error { return nil })
			requireUnconvertible(t, err, "body", key)
			for range 2 {
				_, err = c.TrySync()
				requireUnconvertible(t, err, "body", key)
			}
			db.Exec("UPDATE memo SET body = 'A1' WHERE id = 2")
			c.Sync()
			c.ExpectSame(db, "SELECT * FROM "+name)
		}
	})
}

// The new read is the first query of its connection.
func TestMySQLReadsOldTextAgainInPlace(t *testing.T) {
	harness.OnEach(t, beforeMySQL8, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		db.Exec("CREATE TABLE twins (name varchar(9) CHARACTER SET latin1)", "INSERT INTO twins VALUES ('José'), ('José'), ('José')")
		c := harness.Open(t, unaware(t, db), "")
		c.Sync()
		c.Restart(db.URL, "")
		require.EqualValues(t, 6, c.Sync(), "each row gets a new number")
		c.ExpectSame(db, "SELECT * FROM twins")
		require.Zero(t, c.Sync())
	})
}

func TestMySQLKeysAndCursorsThatCannotBeConvertedAreNamedByTheirBytes(t *testing.T) {
	harness.OnEach(t, harness.MySQLKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		for charset, code := range map[string]string{"sjis": "8740", "gbk": "A2E3"} {
			db.Exec("CREATE TABLE "+charset+" (k varchar(9) PRIMARY KEY, n int, mark varchar(9)) CHARACTER SET "+charset,
				"INSERT INTO "+charset+" VALUES ('?', 1, 'a'), (x'"+code+"', 2, 'b')")
			for _, table := range []string{"", ", cursorColumn: n", ", cursorColumn: k"} {
				_, err := harness.Open(t, db.URL, "tables: [{table: "+charset+table+"}]").TrySync()
				requireUnconvertible(t, err, "k", "x'"+code+"'")
			}
			db.Exec("UPDATE " + charset + " SET k = 'b', mark = x'" + code + "' WHERE n = 2")
			_, err := harness.Open(t, db.URL, "tables: [{table: "+charset+", cursorColumn: mark}]").TrySync()
			requireUnconvertible(t, err, "mark", "b")
		}
	})
}

func TestMySQLTwoCodesForOneCharacter(t *testing.T) {
	harness.OnEach(t, harness.MySQLKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		// The third of these codes sorts between the first and its twin.
		for charset, codes := range map[string][3]string{
			"cp932":    {"ED40", "FA5C", "EE41"},
			"sjis":     {"5C", "815F", "61"},
			"ujis":     {"8FA2B7", "7E", "8EB1"},
			"eucjpms":  {"ADF0", "A2E2", "A4A2"},
			"armscii8": {"A4", "29", "61"},
		} {
			db.Exec("CREATE TABLE "+charset+" (k varchar(9) PRIMARY KEY, n int, v varchar(9)) CHARACTER SET "+charset,
				fmt.Sprintf("INSERT INTO %s VALUES (x'%[2]s', 1, x'%[2]s'), (x'%[4]s', 2, x'%[3]s'), (x'%[3]s41', 3, '?')", charset, codes[0], codes[1], codes[2]))
			var copies []*harness.Replica
			for _, table := range []string{"", ", cursorColumn: n", ", consistent: true"} {
				c := harness.Open(t, db.URL, "{pageSize: 1, tables: [{table: "+charset+table+"}]}")
				require.EqualValues(t, 3, c.Sync(), charset)
				c.ExpectSame(db, "SELECT * FROM "+charset)
				require.Zero(t, c.Sync())
				copies = append(copies, c)
			}
			db.Exec("INSERT INTO " + charset + " VALUES (x'" + codes[1] + "', 4, '')")
			for _, c := range copies {
				c.SyncFails(`key \["k"\] is not unique once its text is converted to UTF-8, in the row with key`)
				c.Expect("SELECT sum(n) FROM "+charset, "[[6]]")
			}
		}
	})
}

func TestMySQL8ErrorsHoldNoValue(t *testing.T) {
	t.Parallel()
	db := testbed.MariaDB(t)
	refuse := createFunction(db, "refuse", `(n int) RETURNS int BEGIN
		SIGNAL SQLSTATE 'HY000' SET MYSQL_ERRNO = n, MESSAGE_TEXT = 'Cannot take ''secret'' here'; RETURN 0; END`)
	s := openMySQL(t, db.URL)
	read := func(number int) error {
		call := source.Computed(fmt.Sprintf("%s(%d)", refuse, number), source.Integer)
		return s.Read(ctx, source.Query{Columns: []source.Column{call}, From: "DUAL"}, func(row.Row) error { return nil })
	}
	for _, number := range []int{1300, 1525, 3854} {
		require.ErrorContains(t, read(number), "Cannot take '…' here")
	}
	for number, permanent := range map[int]bool{1525: true, 3118: true, 3955: true, 3988: true, 3854: false} {
		require.Equal(t, permanent, source.IsPermanent(read(number)), number)
	}
}
