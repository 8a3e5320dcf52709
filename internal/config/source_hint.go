package config

import (
	"os"
	"regexp"
)

var setsDatabaseURL = regexp.MustCompile(`(?m)^[ \t]*(export[ \t]+)?DATABASE_URL[ \t]*=`)

// noSourceError points at a URL that the user seems to have at hand. That URL may be a production database's, so it
// is neither used nor shown.
func noSourceError(configFile string) error {
	hint := ""
	dotEnv, err := os.ReadFile(".env")
	switch {
	case os.Getenv("DATABASE_URL") != "":
		hint = `. DATABASE_URL is set: to use it, pass --source "$DATABASE_URL"`
	case setsDatabaseURL.Match(dotEnv):
		hint = `. The file .env sets DATABASE_URL, but Tideline does not load it: export the variable, and pass --source "$DATABASE_URL"`
	case err == nil:
		hint = ". The URL may be in .env, which Tideline does not load"
	}
	return Errorf("no source is set; pass --source URL, or write source: URL in %s%s", configFile, hint)
}
