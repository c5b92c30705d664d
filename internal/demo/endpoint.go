package demo

import (
	"maps"
	"net"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/consumer"
	"github.com/perdure-dev/perdure/worker"
)

// serve gives an external service its endpoint: a real HTTP server, inside the demo.
func (s *stage) serve(cfg *worker.Config, name perdure.ServiceName, handler http.HandlerFunc, options map[perdure.Option]string) error {
	socket, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	server := &http.Server{Handler: handler, ReadHeaderTimeout: time.Minute}
	var serving sync.WaitGroup
	serving.Go(func() { _ = server.Serve(socket) })
	s.atClose(func() {
		_ = server.Close()
		serving.Wait()
	})
	endpoint, err := consumer.ParseEndpoint("http://"+socket.Addr().String()+"/control", "", nil)
	if err != nil {
		return err
	}
	// The config file may have a table for this service already.
	i := slices.IndexFunc(cfg.Services, func(set worker.Service) bool { return set.Name.Canonical() == name })
	if i < 0 {
		i, cfg.Services = len(cfg.Services), append(cfg.Services, worker.Service{Name: name})
	}
	if service := &cfg.Services[i]; service.Endpoint == nil {
		all := map[perdure.Option]string{}
		maps.Copy(all, options)
		maps.Copy(all, service.Options)
		service.Endpoint, service.Options = endpoint, all
	}
	return nil
}
