// Package config reads the settings that worker, ctl and client share.
// Flags win over the environment, and that over the file.
//
// Every error is [perdure.ErrInvalid], names where the setting came from, and holds no secret.
package config

import (
	"log/slog"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/settings/datadir"
)

// The defaults that belong to no other package.
const (
	DefaultFile   = "perdure.toml"
	DefaultListen = "127.0.0.1:7420"
)

// A Secret is text that formats, logs and marshals as a mask. Convert it to a string to use it.
type Secret string

const mask = "[secret]"

func (Secret) String() string { return mask }

// GoString masks the secret under %#v.
func (Secret) GoString() string { return mask }

// MarshalText masks the secret in JSON and in logs.
func (Secret) MarshalText() ([]byte, error) { return []byte(mask), nil }

// Flags holds the settings given on a command line or in code. An empty one was not given.
type Flags struct {
	Config     string
	DataDir    string
	Database   string
	NATS       string
	NATSDomain string
	Namespace  string
	Listen     string
}

// Settings is the outcome of all three sources.
type Settings struct {
	// File is the config file that was read, or "".
	File string
	// Database and NATS are URLs. An empty one means the embedded server of DataDir.
	Database Secret
	NATS     Secret
	// NATSDomain is the JetStream domain, or "". The embedded server has none.
	NATSDomain string

	DataDir   string
	Namespace string
	// Listen, MetricsListen and Machine are empty unless they were set.
	Listen        string
	MetricsListen string
	Machine       string
	// Replicas is the key of the table [stream], or 0.
	Replicas int
	// Keys is from the table [encryption] or its variables, and is nil if there are none.
	Keys perdure.KeySource
	// Encrypt names the services whose tables have encrypt = true.
	Encrypt []perdure.ServiceName

	Log        Log
	TLS        TLS
	OIDC       OIDC
	NATSClient NATSClient
	Store      Store
	Control    Control
	Host       Host
	// Services is in the order of the file. Only LoadWorker fills it.
	Services []Service
	// Triggers is in the order of the file, and is for workers only.
	Triggers []Trigger
}

// Log is the table [log].
type Log struct {
	Level slog.Level
	JSON  bool
}

// TLS is the table [tls]: the PEM files with which a worker serves HTTPS. Both are set, or neither.
type TLS struct {
	Cert string
	Key  string
}

// NATSClient is the table [nats_client]: how to prove who we are to an external NATS server, and it to us.
type NATSClient struct {
	User     string
	Password Secret
	Token    Secret
	// The rest are paths of files.
	Credentials string
	NKey        string
	CA          string
	Cert        string
	Key         string
}

// Store is the table [store]. A zero field leaves the default.
type Store struct {
	Timeout       time.Duration
	PoolSize      int
	PruneInterval time.Duration
}

// Control is the table [control]. A zero field leaves the consumer's default.
type Control struct {
	Attempts    int
	Batch       int
	Lock        time.Duration
	Timeout     time.Duration
	Backoff     []time.Duration
	Concurrency int
	Poll        time.Duration
}

// Host is the table [host]. A zero field leaves the host's default.
type Host struct {
	LeaseRenewal time.Duration
	LeaseGrace   time.Duration
	Poll         time.Duration
	MaxLoaded    int
	MemoryMiB    int
	NoDocuments  bool
	Shutdown     time.Duration
}

// Service is one table [services.NAME].
type Service struct {
	Name perdure.ServiceName
	// Endpoint is an http or https URL, which may hold credentials, or "nats:" and a subject.
	// It is empty for a hosted service.
	Endpoint Secret
	// Secret signs calls, and so does OldSecret while it is being replaced.
	Secret, OldSecret Secret
	Bearer            Secret
	// CA, Cert and Key are paths of PEM files.
	CA, Cert, Key string

	Concurrency int
	Options     map[perdure.Option]string
}

func defaults() *Settings {
	return &Settings{
		DataDir:   datadir.Default,
		Namespace: perdure.DefaultNamespace,
	}
}
