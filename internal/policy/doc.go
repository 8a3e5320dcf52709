// Package policy decides what may leave a source: which columns, in what form, and which rows. It does no I/O.
//
// A column is restricted if an entry of excludeColumns or mask names it, or if it may hold the data of such a column.
//
//   - rules.go has [Rules.For], the one decision about a column.
//   - seen.go follows a restricted column through migrations, and derived.go into other columns and tables.
//   - mask.go and where.go make safe SQL of what a user has written, and secrets.go keeps ${…} out of what is stored.
//   - published.go holds a publication to the rules.
//
// A [Subset] limits rows to one tenant's. The same [Plan] is made of a source's tables for subset, and of the replica's for tenants.
//
//   - subset.go has the settings, and graph.go finds each table's keys, with via.go and tenant_columns.go.
//   - paths.go chooses the keys that decide which rows belong, and plan.go says what becomes of each table.
//   - conditions.go writes that as SQL, with cycles.go for tables that refer to each other, and subqueries.go to keep it short.
//   - audit.go counts the rows on which the schema is ambiguous, and advice.go words the config that settles them.
//   - tenants.go has what only a plan for tenants needs.
package policy
