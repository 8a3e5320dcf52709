package mysql

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestAPasswordGoesInClearTextOnlyOverVerifiedTLS(t *testing.T) {
	for options, allowed := range map[string]bool{
		"": false, "tls=false": false, "tls=preferred": false, "tls=skip-verify": false, "allowCleartextPasswords=true": false,
		"tls=true": true, "sslmode=VERIFY_IDENTITY": true,
	} {
		config, err := parseURL("mysql://user@host/db?"+options, "")
		require.NoError(t, err)
		require.Equal(t, allowed, config.AllowCleartextPasswords, options)
		require.False(t, allowed && config.AllowFallbackToPlaintext)
	}
}
