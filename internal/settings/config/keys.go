package config

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/store"
)

// deepestTable is the length of the path services.NAME.
const deepestTable = 2

// A setter checks an entry and stores its value.
type setter func(entry) error

// keys maps each table of fixed keys to its keys. The top level is "".
func (l *loader) keys() map[string]map[string]setter {
	later := func(e entry) error { // see choose
		_, err := rawText(e)
		return err
	}
	client := &l.NATSClient
	return map[string]map[string]setter{
		"": {"database": later, "nats": later, "nats_domain": later, "namespace": later, "data_dir": later, "listen": later, "metrics_listen": later, "machine": later},
		"log": {
			"level": choice(l, &l.Log.Level, map[string]slog.Level{
				"debug": slog.LevelDebug, "info": slog.LevelInfo, "warn": slog.LevelWarn, "error": slog.LevelError,
			}),
			"format": choice(l, &l.Log.JSON, map[string]bool{"text": false, "json": true}),
		},
		"nats_client": {
			"user":        text(l, &client.User),
			"password":    text(l, &client.Password),
			"token":       text(l, &client.Token),
			"credentials": l.path(&client.Credentials),
			"nkey":        l.path(&client.NKey),
			"ca":          l.path(&client.CA),
			"cert":        l.path(&client.Cert),
			"key":         l.path(&client.Key),
		},
		"store": {
			"timeout":        l.duration(&l.Store.Timeout),
			"pool_size":      l.count(&l.Store.PoolSize, 10_000),
			"prune_interval": l.duration(&l.Store.PruneInterval),
		},
		"tls":        {"cert": l.path(&l.TLS.Cert), "key": l.path(&l.TLS.Key)},
		"encryption": {"keys": needKeyList, "key_file": later}, // see chooseKeys
		"stream":     {"replicas": l.count(&l.Replicas, 5)},
		"oidc":       l.oidcKeys(),
		"control": {
			"attempts":    l.count(&l.Control.Attempts, 1000),
			"batch":       l.count(&l.Control.Batch, 1000),
			"lock":        l.duration(&l.Control.Lock),
			"timeout":     l.duration(&l.Control.Timeout),
			"backoff":     l.durations(&l.Control.Backoff),
			"poll":        l.duration(&l.Control.Poll),
			"concurrency": l.count(&l.Control.Concurrency, maxConcurrency),
		},
		"host": {
			"lease_renewal": l.duration(&l.Host.LeaseRenewal),
			"lease_grace":   l.duration(&l.Host.LeaseGrace),
			"poll":          l.duration(&l.Host.Poll),
			"max_loaded":    l.count(&l.Host.MaxLoaded, 1<<31-1),
			"memory_mib":    l.count(&l.Host.MemoryMiB, 1<<30),
			"no_documents":  boolean(&l.Host.NoDocuments),
			"shutdown":      l.duration(&l.Host.Shutdown),
		},
	}
}

func (l *loader) apply(entries []entry) error {
	keys := l.keys()
	var services serviceTables
	for _, e := range entries {
		var err error
		_, isFixedTable := keys[e.path[0]]
		switch top := e.path[0]; {
		case len(e.path) == 1 && (isFixedTable && top != "" || top == "services" || top == "triggers" || top == "groups" || top == "connections"):
			err = needTable(e)
		case top == "services":
			err = services.apply(l, e)
		case top == "triggers":
			err = l.applyTrigger(e)
		case top == "groups":
			err = l.applyGroup(e)
		case top == "connections":
			l.connections[e.path[1]] = e
			_, err = rawText(e)
		default:
			table, name := strings.Join(e.path[:len(e.path)-1], "."), e.path[len(e.path)-1]
			l.entries[e.key()] = e
			if set, ok := keys[table][name]; ok {
				err = set(e)
			} else {
				err = l.unknown(e, slices.Collect(maps.Keys(keys[table])))
			}
		}
		if err != nil {
			return e.wrap(err)
		}
	}
	if err := cmp.Or(l.checkTogether(), l.checkOIDC()); err != nil {
		return err
	}
	all, err := services.finish()
	for _, s := range all {
		if s.Options[perdure.OptionEncrypt] == "true" {
			l.Encrypt = append(l.Encrypt, s.Name)
		}
	}
	if l.worker {
		l.Services = all
	}
	return err
}

func needTable(e entry) error {
	if !e.isTable() {
		return fmt.Errorf("must be a table, begun by a line [%s]", e.key())
	}
	return nil
}

// unknown refuses a key, and says what was probably meant.
func (l *loader) unknown(e entry, known []string) error {
	name, keys := e.path[len(e.path)-1], l.keys()
	tables := slices.Sorted(maps.Keys(keys))[1:]
	if len(e.path) == 1 {
		known = slices.Concat(known, tables, []string{"connections", "groups", "services", "triggers"})
	}
	slices.Sort(known)
	if _, ok := keys[""][name]; ok {
		return errors.New("unknown key here; move it above the first [table]")
	}
	for _, candidate := range known {
		if nearlyEqual(strings.ToLower(name), candidate) {
			return fmt.Errorf("unknown key; did you mean %s?", candidate)
		}
	}
	return fmt.Errorf("unknown key; the keys here are %s", strings.Join(known, ", "))
}

// nearlyEqual reports whether a and b differ in no more than two neighbouring characters.
func nearlyEqual(a, b string) bool {
	if len(b) <= 3 {
		return a == b
	}
	for a != "" && b != "" && a[0] == b[0] {
		a, b = a[1:], b[1:]
	}
	for a != "" && b != "" && a[len(a)-1] == b[len(b)-1] {
		a, b = a[:len(a)-1], b[:len(b)-1]
	}
	return len(a) <= 2 && len(b) <= 2
}

// checkTogether checks the rules that span several keys.
func (l *loader) checkTogether() error {
	blame := func(err error, keys ...string) error {
		for _, key := range keys {
			if e, ok := l.entries[key]; ok {
				return e.wrap(err)
			}
		}
		return err
	}
	c, lock := l.NATSClient, cmp.Or(l.Control.Lock, store.DefaultCommandLock)
	ways := slices.DeleteFunc([]string{c.User, string(c.Token), c.Credentials, c.NKey}, func(s string) bool { return s == "" })
	switch {
	case l.Control.Timeout >= lock:
		return blame(fmt.Errorf("the timeout (%s) must be shorter than the lock (%s), or another worker could start an attempt while one is running",
			l.Control.Timeout, lock), "control.timeout")
	case (c.Cert == "") != (c.Key == ""):
		return blame(errors.New("cert and key go together; set both"), "nats_client.cert", "nats_client.key")
	case (l.TLS.Cert == "") != (l.TLS.Key == ""):
		return blame(errors.New("cert and key go together; set both"), "tls.cert", "tls.key")
	case c.Password != "" && c.User == "":
		return blame(errors.New("a password needs a user"), "nats_client.password")
	case len(ways) > 1:
		return blame(errors.New("set only one of user, token, credentials and nkey"), "nats_client")
	}
	return nil
}
