package testbed

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"math/big"
	"net"
	"os"
	"os/exec"
	"time"

	"github.com/stretchr/testify/require"
)

// Certificate makes a self-signed certificate for 127.0.0.1 that serves as authority, server and client at once,
// and returns the paths of its PEM files.
func Certificate(t T) (certificate, key string) {
	private, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	require.NoError(t, err)
	template := &x509.Certificate{
		SerialNumber:          big.NewInt(1),
		Subject:               pkix.Name{CommonName: "tideline test"},
		IPAddresses:           []net.IP{net.IPv4(127, 0, 0, 1)},
		NotBefore:             time.Now().Add(-time.Hour),
		NotAfter:              time.Now().Add(24 * time.Hour),
		IsCA:                  true,
		BasicConstraintsValid: true,
	}
	signed, err := x509.CreateCertificate(rand.Reader, template, template, &private.PublicKey, private)
	require.NoError(t, err)
	encodedKey, err := x509.MarshalPKCS8PrivateKey(private)
	require.NoError(t, err)
	dir := Dir(t)
	certificate = dir + "/certificate.pem"
	key = dir + "/key.pem"
	// PostgreSQL wants a key that only its own user can read.
	Run(t, unprivileged(t, exec.Command("install", "-m", "600", os.DevNull, key)))
	file, err := os.OpenFile(key, os.O_WRONLY, 0)
	require.NoError(t, err)
	defer file.Close()
	require.NoError(t, pem.Encode(file, &pem.Block{Type: "PRIVATE KEY", Bytes: encodedKey}))
	require.NoError(t, os.WriteFile(certificate, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: signed}), 0o644))
	return certificate, key
}
