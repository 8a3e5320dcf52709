package api

import (
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/tideline-sync/tideline/internal/service"
	"github.com/tideline-sync/tideline/internal/service/status"
)

func tableMetric(name, help string) *prometheus.Desc {
	return prometheus.NewDesc("tideline_"+name, help, []string{"table"}, nil)
}

var (
	lagMetric        = tableMetric("lag_seconds", "An upper bound on the age of any change that the table lacks.")
	rowsMetric       = tableMetric("rows", "Rows in the replica.")
	readyMetric      = tableMetric("ready", "1 once the table has its first copy.")
	failingMetric    = tableMetric("failing", "1 while the table has an error.")
	upsertedMetric   = tableMetric("rows_upserted_total", "Rows that arrived new or changed.")
	deletedMetric    = tableMetric("rows_deleted_total", "Rows deleted.")
	recoveredMetric  = tableMetric("rows_recovered_total", "Rows that polls missed and only a recheck found.")
	asideMetric      = tableMetric("rows_set_aside", "Rows that wait for restore.")
	errorsMetric     = tableMetric("errors_total", "Attempts that failed.")
	stagedMetric     = tableMetric("staged_pages", "Pages that are pulled and not yet written.")
	passMetric       = tableMetric("pass_duration_seconds", "Time taken by complete passes.")
	mayLagMetric     = tableMetric("may_lag", "1 while the table is paused or asleep, or is a late discovery with no copy yet.")
	plannedLagMetric = tableMetric("planned_lag_seconds", "The time from an idle, polled table's last pass to its next.")
	logUnusedMetric  = tableMetric("log_unused", "1 while the table has a publication and does not use the log.")
)

func replicaMetric(name, help string) *prometheus.Desc {
	return prometheus.NewDesc("tideline_"+name, help, nil, nil)
}

var (
	damagedMetric = replicaMetric("damaged", "1 once damage has been met in replica.db.")
	refusedMetric = replicaMetric("writes_refused", "1 while the disk refuses writes.")
	freeMetric    = replicaMetric("disk_free_bytes", "Room on the replica's disk.")
	heldMetric    = replicaMetric("wal_held_bytes", "The part of a large WAL that an open read holds back.")
	leftOutMetric = replicaMetric("tables_left_out", "Discovered tables that are skipped, or gone from the source.")
)

// collector reads the status at each scrape, so a removed table leaves no series behind.
type collector struct{ service *service.Service }

func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	c.collectReplica(out)
	c.collectTables(out)
}

func (c collector) collectReplica(out chan<- prometheus.Metric) {
	emit := func(metric *prometheus.Desc, value float64) {
		out <- prometheus.MustNewConstMetric(metric, prometheus.GaugeValue, value)
	}
	health := c.service.Catalog().Replica().Health()
	emit(damagedMetric, oneIf(health.Damage != nil))
	emit(refusedMetric, oneIf(health.NoRoom != nil))
	emit(heldMetric, float64(health.HeldWALBytes))
	emit(leftOutMetric, float64(c.service.Catalog().LeftOut()))
	if health.FreeBytes >= 0 {
		emit(freeMetric, float64(health.FreeBytes))
	}
}

func (c collector) collectTables(out chan<- prometheus.Metric) {
	for _, t := range c.service.Statuses() {
		emit := func(metric *prometheus.Desc, kind prometheus.ValueType, value float64) {
			out <- prometheus.MustNewConstMetric(metric, kind, value, t.TableName)
		}
		if t.LagSeconds != nil {
			emit(lagMetric, prometheus.GaugeValue, *t.LagSeconds)
		}
		emit(plannedLagMetric, prometheus.GaugeValue, plannedLag(t).Seconds())
		emit(rowsMetric, prometheus.GaugeValue, float64(t.Rows))
		emit(readyMetric, prometheus.GaugeValue, oneIf(t.Ready))
		emit(failingMetric, prometheus.GaugeValue, oneIf(t.Phase == status.PhaseFailing))
		emit(mayLagMetric, prometheus.GaugeValue, oneIf(t.MayLag))
		emit(logUnusedMetric, prometheus.GaugeValue, oneIf(t.WayReason != ""))
		emit(stagedMetric, prometheus.GaugeValue, float64(t.StagedPages))
		emit(upsertedMetric, prometheus.CounterValue, float64(t.Totals.Upserted))
		emit(deletedMetric, prometheus.CounterValue, float64(t.Totals.Deleted))
		emit(recoveredMetric, prometheus.CounterValue, float64(t.RowsRecovered))
		emit(asideMetric, prometheus.GaugeValue, float64(t.RowsSetAside))
		emit(errorsMetric, prometheus.CounterValue, float64(t.Totals.Errors))
		out <- prometheus.MustNewConstSummary(passMetric, uint64(t.Totals.Passes), t.Totals.PassSeconds, nil, t.TableName)
	}
}

// plannedLag is what the table's interval, its schedule or the source's budget lets its lag grow to.
func plannedLag(t status.Table) time.Duration {
	if t.Way != status.WayPolled || t.Phase != status.PhaseIdle || t.NextRunTS == nil || t.LastRunTS == nil {
		return 0
	}
	return max(time.Duration(*t.NextRunTS-*t.LastRunTS)*time.Millisecond, 0)
}

func oneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}

func (s *server) metrics() http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector{s.service})
	prometheus.WrapRegistererWithPrefix("tideline_", registry).MustRegister(
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	handler := promhttp.HandlerFor(registry, promhttp.HandlerOpts{})
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		allowToSend(w)
		handler.ServeHTTP(w, r)
	})
}
