package replicate_test

import (
	"context"
	"testing"

	"github.com/tideline-sync/tideline/internal/test/testbed"
)

func TestMain(m *testing.M) { testbed.Main(m) }

var ctx = context.Background()
