package mysql

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/source"
)

// version is what VERSION() returns, such as 8.4.2, 10.11.6-MariaDB or 8.0.11-TiDB-v7.5.0.
type version string

func (v version) is(product string) bool { return strings.Contains(string(v), product) }

// before is false for a version that cannot be read.
func (v version) before(major, minor int) bool {
	number := make([]int, 2)
	_, err := fmt.Sscanf(string(v), "%d.%d", &number[0], &number[1])
	return err == nil && slices.Compare(number, []int{major, minor}) < 0
}

func (v version) check() error {
	if v.before(5, 7) || v.is("MariaDB") && v.before(10, 2) {
		return source.Permanent("upgrade it to MySQL 5.7 or MariaDB 10.2, or later", "the source's version, %s, is too old", v)
	}
	return nil
}

func (v version) hasWindowFunctions() bool { return !v.before(8, 0) || v.is("TiDB") }

// distributed is set where no one server sees every transaction.
func (v version) distributed() bool { return v.is("TiDB") || v.is("Vitess") || v.is("PlanetScale") }

// replicaStatus is the statement that lists a server's replication channels. MySQL 8.0 has both spellings.
func (v version) replicaStatus() string {
	switch {
	case v.is("MariaDB"):
		return "SHOW ALL SLAVES STATUS"
	case v.before(8, 1):
		return "SHOW SLAVE STATUS"
	default:
		return "SHOW REPLICA STATUS"
	}
}
