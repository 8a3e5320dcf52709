package api

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/tideline-sync/tideline/internal/control"
	"github.com/tideline-sync/tideline/internal/report"
)

func tableMetric(name, help string) *prometheus.Desc {
	return prometheus.NewDesc("tideline_"+name, help, []string{"table"}, nil)
}

var (
	lagMetric       = tableMetric("lag_seconds", "Time since the table was last known to be current.")
	rowsMetric      = tableMetric("rows", "Rows in the replica.")
	readyMetric     = tableMetric("ready", "1 once the table has its first copy.")
	failingMetric   = tableMetric("failing", "1 while the table has an error.")
	upsertedMetric  = tableMetric("rows_upserted_total", "Rows that arrived new or changed.")
	deletedMetric   = tableMetric("rows_deleted_total", "Rows deleted.")
	recoveredMetric = tableMetric("rows_recovered_total", "Rows that polls missed and only a recheck found.")
	asideMetric     = tableMetric("rows_set_aside", "Rows that wait for restore.")
	errorsMetric    = tableMetric("errors_total", "Attempts that failed.")
	stagedMetric    = tableMetric("staged_pages", "Pages that are pulled and not yet written.")
	passMetric      = tableMetric("pass_duration_seconds", "Time taken by complete passes.")
)

// tableCollector reads the tables' status at each scrape, so a removed table leaves no series behind.
type tableCollector struct{ service *control.Service }

func (tableCollector) Describe(chan<- *prometheus.Desc) {}

func (c tableCollector) Collect(out chan<- prometheus.Metric) {
	for _, t := range c.service.Status().State {
		emit := func(metric *prometheus.Desc, kind prometheus.ValueType, value float64) {
			out <- prometheus.MustNewConstMetric(metric, kind, value, t.TableName)
		}
		if t.LagSeconds != nil {
			emit(lagMetric, prometheus.GaugeValue, *t.LagSeconds)
		}
		emit(rowsMetric, prometheus.GaugeValue, float64(t.Rows))
		emit(readyMetric, prometheus.GaugeValue, oneIf(t.Ready))
		emit(failingMetric, prometheus.GaugeValue, oneIf(t.Phase == report.PhaseFailing))
		emit(stagedMetric, prometheus.GaugeValue, float64(t.StagedPages))
		emit(upsertedMetric, prometheus.CounterValue, float64(t.Totals.Upserted))
		emit(deletedMetric, prometheus.CounterValue, float64(t.Totals.Deleted))
		emit(recoveredMetric, prometheus.CounterValue, float64(t.RowsRecovered))
		emit(asideMetric, prometheus.GaugeValue, float64(t.RowsSetAside))
		emit(errorsMetric, prometheus.CounterValue, float64(t.Totals.Errors))
		out <- prometheus.MustNewConstSummary(passMetric, uint64(t.Totals.Passes), t.Totals.PassSeconds, nil, t.TableName)
	}
}

func oneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}

func (s *server) metrics() http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(tableCollector{s.service})
	prometheus.WrapRegistererWithPrefix("tideline_", registry).MustRegister(
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{})
}
