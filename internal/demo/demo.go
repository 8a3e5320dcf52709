// Package demo makes a small shop database in SQLite, keeps it changing, and configures a replica of it.
package demo

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

const now = "strftime('%Y-%m-%d %H:%M:%f', 'now')"

func pick(choices string) string {
	return fmt.Sprintf("('%[1]s' ->> (abs(random()) %% json_array_length('%[1]s')))", choices)
}

func upTo(n int) string {
	return fmt.Sprintf("WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < %d) ", n)
}

var (
	newCustomer = "INSERT INTO customers (name, city) SELECT 'Customer ' || (1000 + abs(random()) % 9000), " +
		pick(`["Lisbon", "Osaka", "Nairobi", "Tromsø", "Lima", "Perth"]`)
	newOrder = "INSERT INTO orders (customer_id, product_id, quantity, status, updated_at) " +
		"SELECT 1 + abs(random()) % 200, 1 + abs(random()) % 40, 1 + abs(random()) % 4, 'new', " + now
)

var setUp = []string{
	"CREATE TABLE customers (id INTEGER PRIMARY KEY, name TEXT NOT NULL, city TEXT NOT NULL)",
	"CREATE TABLE products (id INTEGER PRIMARY KEY, name TEXT NOT NULL, price_cents INTEGER NOT NULL, stock INTEGER NOT NULL)",
	`CREATE TABLE orders (id INTEGER PRIMARY KEY, customer_id INTEGER NOT NULL, product_id INTEGER NOT NULL,
		quantity INTEGER NOT NULL, status TEXT NOT NULL, updated_at TEXT NOT NULL)`,
	"CREATE INDEX orders_updated_at ON orders (updated_at)",
	"CREATE TABLE carts (id INTEGER PRIMARY KEY, product_id INTEGER NOT NULL)",
	"CREATE TABLE page_views (id INTEGER PRIMARY KEY, product_id INTEGER NOT NULL, at TEXT NOT NULL)",
	upTo(200) + newCustomer + " FROM n",
	upTo(40) + "INSERT INTO products SELECT i, " + pick(`["Canvas", "Brass", "Oak", "Wool"]`) + " || ' ' || " +
		pick(`["anchor", "compass", "lantern", "paddle", "cap"]`) + ", 500 + abs(random()) % 9000, 500 FROM n",
	upTo(5000) + newOrder + " FROM n",
}

// trade is one moment in the shop's life.
var trade = []string{
	upTo(4) + newOrder + " FROM n WHERE random() > 0",
	"UPDATE orders SET status = " + pick(`["paid", "shipped", "returned"]`) + ", updated_at = " + now +
		" WHERE id = (SELECT max(id) - abs(random()) % 100 FROM orders)",
	"UPDATE products SET stock = abs(random()) % 500 WHERE id = (SELECT 1 + abs(random()) % 40)",
	newCustomer + " WHERE random() % 4 = 0",
	"INSERT INTO carts (product_id) SELECT 1 + abs(random()) % 40 WHERE random() > 0",
	"DELETE FROM carts WHERE random() % 30 = 0",
	"INSERT INTO page_views (product_id, at) SELECT 1 + abs(random()) % 40, " + now,
}

const configText = `source: %s
sourceId: shop
interval: 2s
tables:
  - table: orders
    cursorColumn: updated_at
    interval: 500ms
  - table: customers
  - table: carts
  - table: products
    schedule: "* * * * *"
  - table: page_views
    cursorColumn: id
    sleepAfter: 20s
hooks:
  onStart: %[2]s
  onStop: %[2]s
  onError: %[2]s
  onRecover: %[2]s
`

// Shop is a running demo.
type Shop struct {
	// ConfigFile replicates the shop.
	ConfigFile string

	conn  *sqlite.Conn
	hooks *http.Server
}

// Open makes the shop in dir, or takes up the one that is there. Hooks that fire are printed to out.
func Open(dir string, out io.Writer) (*Shop, error) {
	path, err := filepath.Abs(filepath.Join(dir, "shop.db"))
	if err == nil {
		err = os.MkdirAll(dir, 0o750)
	}
	if err != nil {
		return nil, config.Errorf("cannot use the data directory: %v; choose a writable one with --data", err)
	}
	_, noShop := os.Stat(path)
	if _, noReplica := os.Stat(filepath.Join(dir, replica.FileName)); noShop != nil && noReplica == nil {
		return nil, config.Errorf("%s holds a replica that is not the demo's; choose another directory with --data", dir)
	}
	s := &Shop{ConfigFile: filepath.Join(filepath.Dir(path), "demo.yaml")}
	s.conn, err = sqlite.Open(path, sqlite.ReadWrite)
	if err != nil {
		return nil, err
	}
	if err := s.prepare(path, out); err != nil {
		s.Close()
		return nil, fmt.Errorf("make the demo shop: %w", err)
	}
	return s, nil
}

func (s *Shop) prepare(path string, out io.Writer) error {
	if err := s.conn.ExecAll("PRAGMA journal_mode = WAL", "PRAGMA synchronous = NORMAL"); err != nil {
		return err
	}
	err := s.conn.Transaction("BEGIN IMMEDIATE", func() error {
		if tables, err := s.conn.Int("SELECT count(*) FROM sqlite_schema"); tables > 0 || err != nil {
			return err
		}
		return s.conn.ExecAll(setUp...)
	})
	if err != nil {
		return err
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	s.hooks = &http.Server{
		ReadHeaderTimeout: time.Second,
		Handler: http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
			var call struct{ Event, Table string }
			if json.NewDecoder(r.Body).Decode(&call) == nil {
				fmt.Fprintln(out, "The demo's hook receiver got", call.Event, call.Table)
			}
		}),
	}
	go func() { _ = s.hooks.Serve(listener) }()
	return os.WriteFile(s.ConfigFile, fmt.Appendf(nil, configText, strconv.Quote("sqlite:"+path), "http://"+listener.Addr().String()), 0o600)
}

// Trade changes the shop until ctx ends. A change that fails, as after a table is renamed by hand, is skipped.
func (s *Shop) Trade(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(400 * time.Millisecond):
		}
		for _, sql := range trade {
			_ = s.conn.Exec(sql)
		}
	}
}

// Close must follow the end of Trade.
func (s *Shop) Close() {
	if s.hooks != nil {
		_ = s.hooks.Close()
	}
	s.conn.Close()
}
