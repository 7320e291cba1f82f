package jobtls

import (
	"crypto/tls"
	"errors"
	"net"
	"testing"
)

func config(t *testing.T, secret string) *tls.Config {
	t.Helper()
	c, err := Config([]byte(secret))
	if err != nil {
		t.Fatal(err)
	}
	return c
}

// shakeHands returns the version that the client got, and each end's error.
func shakeHands(t *testing.T, client, server *tls.Config) (version uint16, errClient, errServer error) {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = listener.Close() }()
	served := make(chan error)
	go func() {
		conn, err := listener.Accept()
		if err == nil {
			err = tls.Server(conn, server).Handshake()
			_ = conn.Close()
		}
		served <- err
	}()
	socket, err := net.Dial("tcp", listener.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = socket.Close() }()
	conn := tls.Client(socket, client)
	errClient = conn.Handshake()
	return conn.ConnectionState().Version, errClient, <-served
}

func TestEndsWithOneSecretSpeakTLS13(t *testing.T) {
	version, errClient, errServer := shakeHands(t, config(t, "secret"), config(t, "secret"))
	if version != tls.VersionTLS13 || errClient != nil || errServer != nil {
		t.Errorf("version %#x; the client got %v, and the server %v", version, errClient, errServer)
	}
}

func TestEachEndChecksTheKey(t *testing.T) {
	right, careless := config(t, "secret"), config(t, "another")
	careless.VerifyConnection = nil
	if _, err, _ := shakeHands(t, right, careless); !errors.Is(err, ErrWrongKey) {
		t.Errorf("the client got %v", err)
	}
	if _, _, err := shakeHands(t, careless, right); !errors.Is(err, ErrWrongKey) {
		t.Errorf("the server got %v", err)
	}
}

func TestUnfitPeersAreRefused(t *testing.T) {
	for name, change := range map[string]func(*tls.Config){
		"no certificate": func(c *tls.Config) { c.Certificates = nil },
		"TLS 1.2":        func(c *tls.Config) { c.MinVersion, c.MaxVersion = tls.VersionTLS12, tls.VersionTLS12 },
		// A server shows its certificate to anyone who connects.
		"the certificate without its key": func(c *tls.Config) {
			c.Certificates[0].PrivateKey = config(t, "another").Certificates[0].PrivateKey
		},
	} {
		right, unfit := config(t, "secret"), config(t, "secret")
		change(unfit)
		if _, _, err := shakeHands(t, unfit, right); err == nil {
			t.Errorf("a client with %s was accepted", name)
		}
		if _, err, _ := shakeHands(t, right, unfit); err == nil {
			t.Errorf("a server with %s was accepted", name)
		}
	}
}

func TestAnEmptySecretIsRefused(t *testing.T) {
	if _, err := Config(nil); err == nil {
		t.Error("it gave a key that anyone can derive")
	}
}
