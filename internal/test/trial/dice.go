package main

import (
	"math/rand/v2"
	"time"
)

// dice are the only source of chance. Only the goroutine that takes actions throws them.
type dice struct{ *rand.Rand }

func newDice(seed uint64) dice { return dice{rand.New(rand.NewPCG(seed, 0))} }

func (d dice) percent(chance int) bool { return d.IntN(100) < chance }

// between includes both ends.
func (d dice) between(low, high int) int { return low + d.IntN(high-low+1) }

func (d dice) upTo(longest time.Duration) time.Duration {
	return time.Duration(d.Int64N(int64(longest)))
}

func oneOf[V any](d dice, choices ...V) V { return choices[d.IntN(len(choices))] }
