package mysql

import (
	"context"
	"slices"
	"strings"

	"github.com/jackc/puddle/v2"

	"github.com/tideline-sync/tideline/internal/source"
)

// A where or a mask must mean what it means to the server's other clients. So sessions take from the server's own sql_mode
// the flags that change how an expression is read. Tideline's own SQL means the same with and without each.
var parsingModes = []string{
	"ANSI_QUOTES", "HIGH_NOT_PRECEDENCE", "IGNORE_SPACE", "NO_BACKSLASH_ESCAPES", "NO_UNSIGNED_SUBTRACTION", "PIPES_AS_CONCAT", "REAL_AS_FLOAT",
}

// mode is the sql_mode of sessions, with the dialect that goes with it.
type mode struct {
	flags   string
	dialect source.Dialect
}

// followMode takes the server's sql_mode.
func (s *Source) followMode(global string) {
	has := func(flag string) bool { return slices.Contains(strings.Split(global, ","), flag) }
	m := &mode{dialect: s.newDialect()}
	m.flags = strings.Join(slices.DeleteFunc(slices.Clone(parsingModes), func(flag string) bool { return !has(flag) }), ",")
	lexicon := &m.dialect.Lexicon
	lexicon.QuotesNames = has("ANSI_QUOTES")
	lexicon.NoEscapes = has("NO_BACKSLASH_ESCAPES")
	lexicon.PipesAreOr = !has("PIPES_AS_CONCAT")
	// These two of MariaDB's would also change the values that are read.
	if has("ORACLE") {
		lexicon.Unsupported = append(lexicon.Unsupported, "||")
	}
	if has("EMPTY_STRING_IS_NULL") {
		lexicon.Unsupported = append(lexicon.Unsupported, "''")
	}
	if v := s.version.Load(); v != nil {
		m.dialect.NoWith = !v.hasWindowFunctions()
	}
	s.mode.Store(m)
}

func (m *mode) statement() string { return "SET sql_mode = '" + m.flags + "'" }

// acquire returns a connection whose sql_mode is that of the dialect.
func (s *Source) acquire(ctx context.Context) (*puddle.Resource[*connection], error) {
	resource, err := s.pool.Acquire(ctx)
	if err != nil {
		return nil, err
	}
	if m, conn := s.mode.Load(), resource.Value(); m.flags != conn.modeFlags {
		ctx, cancel := context.WithTimeout(ctx, source.Patience)
		defer cancel()
		if err := conn.query(ctx, m.statement(), nil); err != nil {
			resource.Destroy()
			return nil, err
		}
		conn.modeFlags = m.flags
	}
	return resource, nil
}
