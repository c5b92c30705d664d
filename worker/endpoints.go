package worker

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"os"

	"github.com/nats-io/nats.go"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/consumer"
	"github.com/perdure-dev/perdure/internal/endpoint"
	"github.com/perdure-dev/perdure/internal/settings/config"
)

// endpointOf gives the endpoint that a table of the config file describes.
func endpointOf(set config.Service, conn *nats.Conn) (consumer.Endpoint, error) {
	target := consumer.Target{Address: string(set.Endpoint), Secrets: []string{string(set.Secret), string(set.OldSecret)}, Bearer: string(set.Bearer)}
	if set.CA != "" || set.Cert != "" {
		target.TLS = &tls.Config{MinVersion: tls.VersionTLS12}
	}
	if set.CA != "" {
		authorities, err := os.ReadFile(set.CA)
		if err != nil {
			return nil, fmt.Errorf("ca: %w", err)
		}
		target.TLS.RootCAs = x509.NewCertPool()
		if !target.TLS.RootCAs.AppendCertsFromPEM(authorities) {
			return nil, fmt.Errorf("ca: %s holds no PEM certificate", set.CA)
		}
	}
	if set.Cert != "" {
		certificate, err := tls.LoadX509KeyPair(set.Cert, set.Key)
		if err != nil {
			return nil, fmt.Errorf("%w; cert and key must be PEM files that belong together", err)
		}
		target.TLS.Certificates = []tls.Certificate{certificate}
	}
	return target.Endpoint(conn)
}

func routesOf(services []Service) endpoint.Routes {
	routes := endpoint.Routes{}
	for _, service := range services {
		caller, _ := service.Endpoint.(endpoint.Caller)
		routes[service.Name.Canonical()] = endpoint.Route{Caller: caller, Executor: service.Endpoint, Concurrency: service.Concurrency, Options: service.Options}
	}
	return routes
}

// externalOf names the services whose endpoint is here, or that pull their work.
func externalOf(services []Service) (names []perdure.ServiceName) {
	for _, service := range services {
		if service.Endpoint != nil || service.Options[perdure.OptionEndpoint] == perdure.Pull {
			names = append(names, service.Name.Canonical())
		}
	}
	return names
}
