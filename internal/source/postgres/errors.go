package postgres

import (
	"fmt"
	"regexp"
	"strings"

	"github.com/tideline-sync/tideline/internal/source"
)

// quotedValue may come from a row, and errors reach logs and workflow history.
var quotedValue = regexp.MustCompile(`(?s)".*"`)

// classify sorts a server's error by its SQLSTATE. routine names the server function that raised it.
func classify(code, message, routine string) error {
	remedy := "check the table's where, columns and cursorColumn against the source"
	class := code[:min(2, len(code))]
	if class == "22" {
		message = quotedValue.ReplaceAllString(message, "(a value)")
	}
	switch {
	case code == "22021", code == "22P05":
		remedy = "correct that text at the source, or leave it out with columns or where"
	case class == "28", code == "08P01" && strings.Contains(message, "authentication failed"):
		remedy = "check the user and password in the source URL, and the server's pg_hba.conf"
	case code == "3D000":
		remedy = "check the database name in the source URL"
	case routine == "check_enable_rls":
		remedy = source.RowSecurityRemedy
	case code == "42501":
		remedy = "grant the login SELECT on the table and USAGE on its schema"
	case code == "42P01":
		remedy = "restore the table at the source, or correct its name"
	case code == "55000":
		remedy = "bring the object into a readable state, as by REFRESH MATERIALIZED VIEW"
	case code == "42883" && strings.Contains(message, "operator"):
		remedy = "check where, and that the key and cursor columns have types that can be sorted"
	case code == "25006":
		remedy = "where must only read"
	case code == "55P03":
		return fmt.Errorf("the table is locked at the source (%s); Tideline waits for the lock to go", message)
	case class != "42" && class != "22" && class != "21" && class != "0A" && class != "54" && class != "3F" && class != "P0":
		return fmt.Errorf("PostgreSQL: %s (SQLSTATE %s); Tideline tries again", message, code)
	}
	return source.Lasting(remedy, "PostgreSQL: %s", message)
}
