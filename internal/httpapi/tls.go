package httpapi

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const maxPEMBytes = 1 << 20

// LoadCertificate reads a certificate chain and its key from PEM files. Without either it
// returns nil.
func LoadCertificate(certFile, keyFile string) (*tls.Certificate, error) {
	if certFile == "" && keyFile == "" {
		return nil, nil
	}
	if certFile == "" || keyFile == "" {
		return nil, fmt.Errorf("TLS needs both http_cert and http_key, and only %q is given; set the other, or neither", certFile+keyFile)
	}
	cert, err := readPEM(certFile)
	if err != nil {
		return nil, fmt.Errorf("http_cert: %w", err)
	}
	key, err := readPEM(keyFile)
	if err != nil {
		return nil, fmt.Errorf("http_key: %w", err)
	}
	pair, err := tls.X509KeyPair(cert, key)
	if err != nil {
		return nil, fmt.Errorf("http_cert %q and http_key %q are not a pair (%w); give a PEM certificate, and its own key without a passphrase",
			certFile, keyFile, err)
	}
	return &pair, nil
}

// ReadCertificate returns the first certificate in a PEM file.
func ReadCertificate(file string) (*x509.Certificate, error) {
	rest, err := readPEM(file)
	if err != nil {
		return nil, err
	}
	for {
		var block *pem.Block
		if block, rest = pem.Decode(rest); block == nil {
			return nil, fmt.Errorf("%s holds no PEM certificate", file)
		}
		if block.Type != "CERTIFICATE" {
			continue
		}
		certificate, err := x509.ParseCertificate(block.Bytes)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", file, err)
		}
		return certificate, nil
	}
}

func readPEM(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(transform.NewReader(file, unicode.BOMOverride(transform.Nop)), maxPEMBytes+1))
	if len(data) > maxPEMBytes {
		return nil, errors.New(path + " has more than 1 MiB, so it is no PEM file of a certificate or a key")
	}
	return data, err
}

// Renew has a server that speaks TLS show another certificate to new connections.
func (s *Server) Renew(certificate *tls.Certificate) { s.certificate.Store(certificate) }

func (s *Server) tlsConfig() *tls.Config {
	return &tls.Config{
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return s.certificate.Load(), nil },
		NextProtos:     []string{"http/1.1"}, // the limits count on one request for each connection
	}
}

// serverLog takes the lines of an [http.Server]. Anyone can make a handshake fail, so
// that is no warning.
type serverLog struct{ log *slog.Logger }

func (l serverLog) Write(line []byte) (int, error) {
	if text := strings.TrimSpace(string(line)); strings.HasPrefix(text, "http: TLS handshake error") {
		l.log.Debug(text)
	} else {
		l.log.Warn(text)
	}
	return len(line), nil
}
