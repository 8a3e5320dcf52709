package sqlitedb

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/source/httpsql"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// starbase is whatever answers at StarbaseDB's route: StarbaseDB itself, or a hub.
type starbase struct{ *Source }

// Starbase prepares a source that is StarbaseDB or a hub. Each look at its catalog shows which.
func Starbase(endpoint, token string) source.Source {
	s := overHTTP(httpsql.Starbase(endpoint, token), starbaseTariff)
	s.ownPrefix = "tmp_"
	s.peer.Store(unknownPeer)
	s.hubDialect = hubDialect(s.dialect)
	return starbase{s}
}

// peer is who answers over HTTP.
type peer = int32

const (
	service peer = iota
	unknownPeer
	hub
)

// hubMaxSQL leaves room for JSON's escapes in a request of 1 MiB.
const hubMaxSQL = 256 << 10

func hubDialect(d source.Dialect) source.Dialect {
	d.Hash = hubHash
	d.Sum = sqlite.SumFunction
	d.Gather = func(expr string) string { return "group_concat(" + expr + ", '')" }
	d.OneOf = func(expr, integers string) string { return expr + " IN (" + integers + ")" }
	d.Unmerged = " LIMIT -1 OFFSET 0"
	d.SortsToGroup = true
	d.CostlyDigests = true
	d.MaxSQL = hubMaxSQL
	d.BillsRows = false
	return d
}

func hubHash(columns []source.Column) string {
	if len(columns) <= sqlite.MaxArguments {
		return sqlite.HashFunction + "(" + source.Exprs(columns) + ")"
	}
	var parts []string
	for some := range slices.Chunk(columns, sqlite.MaxArguments) {
		parts = append(parts, hubHash(some))
	}
	return sqlite.HashFunction + "(" + strings.Join(parts, ", ") + ")"
}

// Probe implements source.Prober.
func (s starbase) Probe(ctx context.Context, ids []string) (source.News, error) {
	unknown := map[string]string{}
	for _, id := range ids {
		unknown[id] = ""
	}
	return s.Watch(ctx, unknown, 0)
}

// Watch implements source.Watcher. A table's ID is its name.
func (s starbase) Watch(ctx context.Context, known map[string]string, patience time.Duration) (source.News, error) {
	call := &httpsql.HubCall{Ask: httpsql.HubAsk{Tokens: known, Wait: patience.Seconds()}}
	if _, err := s.transport.(remote).Query(httpsql.WithHubCall(ctx, call), "SELECT 1"); err != nil {
		return source.News{}, fmt.Errorf("ask the hub for changes: %w", err)
	}
	return newsOf(call), nil
}

func newsOf(call *httpsql.HubCall) source.News {
	news := source.News{Values: map[string]string{}, CurrentAt: map[string]time.Time{}}
	if call.Answer != nil {
		for name, token := range call.Answer.Tokens {
			news.Values[name] = token.Value
			news.CurrentAt[name] = call.Before(token.Lag)
		}
	}
	return news
}

// readCatalog runs a query on the catalog, and notes who has answered it. call gets what a hub has added.
func (s *Source) readCatalog(ctx context.Context, query source.Query, call *httpsql.HubCall, each func(row.Row) error) error {
	if local, isFile := s.transport.(file); isFile {
		if err := local.answerAsHub(ctx, call); err != nil {
			return err
		}
	}
	if !s.tariff.ScansLog {
		return s.Read(ctx, query, each)
	}
	call.Ask.Catalog = true
	err := s.Read(httpsql.WithHubCall(ctx, call), query, each)
	if call.Answer != nil {
		s.peer.Store(hub)
	} else if err == nil {
		s.peer.Store(service)
	}
	return err
}

var _ source.Watcher = starbase{}
