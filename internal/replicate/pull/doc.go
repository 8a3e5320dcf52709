// Package pull decides which rows a table needs next, and reads them into a page. Package reader writes and runs the
// SQL, and package replica stores the page.
//
// A pass brings a table up to date. It is a list of steps (steps.go), which mirror.go or follow.go lays out at its start.
// A member of a group makes the same passes, and round.go has what differs for it.
//
// Next takes steps until a page is full, and stores the steps that are left in the page's
// checkpoint. So a pass can stop after any page, and go on in another process.
//
// # Mirroring
//
// The replica cuts the table into ranges of keys, and keeps a digest of each: the number of its rows, and the sum of
// their hashes. The source computes the hashes. A pass asks it for the same digests (batch.go), and looks closer only
// at the ranges that differ (walk.go). The replica also keeps each row's hash, so it can ask for just the rows that it
// lacks (patch.go). With ranges of three rows, where real ones have 128:
//
//	range     the replica has   the source has   so the pass
//	(-, 3]    1 2 3             1 2 3            skips it
//	(3, 6]    4 5 6             4 6'             reads 6', and deletes 5, which the range listed
//	(6, -)    nothing           7 8              reads 7 and 8, as the new range (6, 8]
//
// The last range, the tail, is open-ended and never stored. A first copy is a pass over a table that is all tail.
// A digest is void where its range must be read again whatever the source says, as after a page that ended inside it.
//
// The invariant: each stored digest describes exactly the rows that the replica holds for that range. It holds because
// the digest is summed from hashes that arrived with those rows, and both commit together. So if the
// source's digest is equal, the rows are, and a write that races with a pass only makes the next one differ.
// Each hash covers its row's key, so no row can pass for another, wherever the source moves it.
// A poll does not update the digests. It records the changed keys, and the next comparison invalidates their digests.
//
// # Following
//
// A poll reads by a cursor column, such as updated_at. Reading only above the highest value seen would lose rows,
// because a transaction can take a value early and commit late. So a poll notes the highest value as a mark, with the
// transactions that are open (marks.go). The mark settles when they have all ended. Each poll reads what is new in the
// window, which is all from the settled mark upwards (window.go):
//
//	the source                              the poll         window afterwards
//	10 is committed                         reads 10         from 10: nothing was open
//	A takes 11, B takes 12 and commits      reads 12         from 10: the mark 12 waits for A
//	A commits                               reads 11         from 12
//
// The invariant: every row with a cursor below the settled mark has been read. It holds because a poll looks at the
// highest value first, then at the open transactions, and only then at rows. A transaction with a lower value was
// therefore either listed, which holds the mark back, or had ended before the rows were read.
//
// Where the source cannot list its transactions, a mark waits for a fixed time instead, the lookback. A value in the
// future never becomes a mark.
//
// All that assumes that a new transaction never takes a value below a committed one. An application that backdates a
// row breaks it. The recheck (recheck.go) is the fallback for that: a mirror pass, in slices, that keeps deleted rows.
//
// To prune is to delete the rows that the source no longer has. A departed row is one that the source still has, but
// outside where. An unlisted row is one whose key no range lists.
package pull
