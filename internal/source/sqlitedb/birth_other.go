//go:build !linux && !darwin

package sqlitedb

func birthTime(string) (born int64, known bool) { return 0, false }
