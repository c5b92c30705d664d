package worker

import (
	"crypto/tls"
	"crypto/x509"
	"net/http"
	"os"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/console"
	"github.com/perdure-dev/perdure/internal/settings/config"
)

// singleSignOn gives nil if the settings have none.
func singleSignOn(s config.OIDC) (*console.OIDC, error) {
	if s.Issuer == "" {
		return nil, nil
	}
	o := &console.OIDC{
		Issuer: s.Issuer, ClientID: s.ClientID, ClientSecret: string(s.ClientSecret), URL: s.URL, Audience: s.Audience, Scopes: s.Scopes,
		NameClaim: s.NameClaim, GroupsClaim: s.GroupsClaim, Session: s.Session, Groups: map[string]console.Group{},
	}
	for name, group := range s.Groups {
		o.Groups[name] = console.Group{Role: client.Role(group.Role), Grant: client.Grant(group.Grant)}
	}
	if s.CA == "" {
		return o, nil
	}
	authorities := x509.NewCertPool()
	switch pem, err := os.ReadFile(s.CA); {
	case err != nil:
		return nil, perdure.Errorf(perdure.ErrInvalid, "oidc.ca: %w", err)
	case !authorities.AppendCertsFromPEM(pem):
		return nil, perdure.Errorf(perdure.ErrInvalid, "oidc.ca: %s has no PEM certificate", s.CA)
	}
	o.HTTPClient = &http.Client{Transport: &http.Transport{
		Proxy: http.ProxyFromEnvironment, TLSClientConfig: &tls.Config{MinVersion: tls.VersionTLS12, RootCAs: authorities},
	}}
	return o, nil
}
