package main

import (
	"fmt"
	"time"

	"github.com/tideline-sync/tideline/internal/test/testbed"
)

// lagClaims also demands that no lag has jumped up, while one process has answered.
func (x *tideline) lagClaims() (claims []claim) {
	x.readingLags.Lock()
	defer x.readingLags.Unlock()
	server := x.server.Load()
	asked := time.Now()
	statuses := x.status()
	answered := time.Now()
	if x.server.Load() != server {
		return nil
	}
	before := x.lags
	x.lags = lagReading{server: server, asked: asked, currentAt: map[string]time.Time{}}
	for _, s := range statuses {
		if s.Lag == nil {
			continue
		}
		lag := time.Duration(*s.Lag * float64(time.Second))
		by := fmt.Sprintf("a lag of %v, while %s and %s,", lag, s.Way, s.Phase)
		claims = append(claims, claim{by: by, dest: s.Name, since: asked.Add(-lag), hinted: true})
		x.lags.currentAt[s.Name] = asked.Add(-lag)
		// A replica of a hub takes over the jump that a restart of the hub makes.
		jump := before.currentAt[s.Name].Sub(answered.Add(-lag))
		if jump > time.Second && before.server == server && x == x.w.tideline {
			x.w.judgeJump(s.Name, before.asked, by+" has jumped up by "+jump.String())
		}
	}
	return claims
}

// lagReading is the last status that a server has given.
type lagReading struct {
	server    *testbed.Server
	asked     time.Time
	currentAt map[string]time.Time
}

func (w *world) judgeJump(dest string, since time.Time, fault string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, t := range w.judgedAt(since) {
		if t.dest() == dest {
			w.found(t, "%s", fault)
		}
	}
}

// watchLag holds the lag downstream against the first source, until the run ends.
func (d *downstream) watchLag() {
	for w := d.w; w.ctx.Err() == nil; w.sleep(2 * time.Second) {
		asked := time.Now()
		claims := d.lagClaims()
		for i := range claims {
			claims[i].by = "downstream, " + claims[i].by
		}
		if r, err := readReplica(d.replicaPath()); err == nil {
			w.judgeClaims(claims, asked, r)
		}
	}
}
