package plan

import (
	"cmp"
	"slices"
)

// ration divides one amount, for each second, among duties. Half goes in equal parts, so that costly duties cannot starve a
// cheap one. Half goes by cost, so that many cheap ones cannot starve a costly one. What one does not need goes to the rest.
//
// Both halves together make a duty's share proportional to its cost plus the mean cost. The zero value sets no limit.
type ration struct {
	total, meanCost float64
	// rate is the share for each unit of that sum, or 0 if no duty has a cost.
	rate float64
}

// period is the least number of seconds from one run to the next that keeps a cost within its share.
func (r ration) period(cost float64) float64 {
	switch {
	case r.total == 0:
		return 0
	case r.rate == 0:
		return cost / r.total
	default:
		return cost / min(r.rate*(cost+r.meanCost), r.total)
	}
}

func rationOf(total float64, duties []duty, amount measure) ration {
	type claim struct{ cost, need float64 }
	claims := make([]claim, 0, len(duties))
	var costs float64
	for _, d := range duties {
		if cost := amount(d.paced); cost > 0 {
			claims = append(claims, claim{cost, cost / d.every.Seconds()})
			costs += cost
		}
	}
	if len(claims) == 0 {
		return ration{total: total}
	}
	mean := costs / float64(len(claims))
	neededRate := func(c claim) float64 { return c.need / (c.cost + mean) }
	slices.SortFunc(claims, func(a, b claim) int { return cmp.Compare(neededRate(a), neededRate(b)) })

	left := total
	weights := 2 * costs
	for ; len(claims) > 1 && neededRate(claims[0]) <= left/weights; claims = claims[1:] {
		left -= claims[0].need
		weights -= claims[0].cost + mean
	}
	return ration{total: total, meanCost: mean, rate: left / weights}
}
