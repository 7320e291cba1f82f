// Package jobtls sets up TLS 1.3 between two processes that share a secret. Both derive the
// same key pair from it, and each accepts only a peer that proves to hold that pair. So a
// job needs no certificate authority, and its connections depend on no host name or clock.
package jobtls

import (
	"crypto/ed25519"
	"crypto/hkdf"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"math/big"
)

// ErrWrongKey fails the handshake with a peer that has another secret.
var ErrWrongKey = errors.New("the other end has another key")

// Config returns the settings for either end of a connection.
func Config(secret []byte) (*tls.Config, error) {
	if len(secret) == 0 {
		return nil, errors.New("TLS needs a secret")
	}
	seed, err := hkdf.Key(sha256.New, secret, nil, "ftrun TLS identity", ed25519.SeedSize)
	if err != nil {
		return nil, err
	}
	private := ed25519.NewKeyFromSeed(seed)
	public := private.Public().(ed25519.PublicKey)
	template := &x509.Certificate{SerialNumber: big.NewInt(1)}
	certificate, err := x509.CreateCertificate(nil, template, template, public, private)
	if err != nil {
		return nil, err
	}
	return &tls.Config{
		MinVersion:   tls.VersionTLS13,
		Certificates: []tls.Certificate{{Certificate: [][]byte{certificate}, PrivateKey: private}},
		ClientAuth:   tls.RequireAnyClientCert,
		// This skips only the chain and the name. The handshake still proves that the peer
		// holds the key of its certificate, which VerifyConnection compares.
		InsecureSkipVerify: true,
		VerifyConnection: func(state tls.ConnectionState) error {
			if len(state.PeerCertificates) == 0 || !public.Equal(state.PeerCertificates[0].PublicKey) {
				return ErrWrongKey
			}
			return nil
		},
		SessionTicketsDisabled: true,
		// Small first records help a browser to draw early. Here they would only cost time.
		DynamicRecordSizingDisabled: true,
	}, nil
}
