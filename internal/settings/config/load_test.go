package config

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"github.com/jackc/pgx/v5/pgconn"
	"golang.org/x/text/encoding/unicode"

	"github.com/perdure-dev/perdure"
)

const sample = `database = "main"  # café
nats = "nats://127.0.0.1:4222"

[connections]
main = "postgres://app:${DB_PASSWORD}@127.0.0.1/app"
unused = "postgres://app:${NEVER_SET}@127.0.0.1/other"

[control]
attempts = 3
lock = "10s"
timeout = "2s"
backoff = ["1s", "1m"]

[store]
timeout = "5s"
pool_size = "${POOL}"

[host]
poll = "1s"
max_loaded = 100

[services.billing]
site = "eu"
endpoint = "http://127.0.0.1:9000/control"
secret = "${BILLING_SECRET}"
concurrency = 4

[services]
carts = { idle = "0s", transactional = true, step_rate = 2.5 }
`

type variables map[string]string

var sampleVariables = variables{"DB_PASSWORD": "hunter2", "BILLING_SECRET": "hunter2", "POOL": "7"}

func (v variables) lookup(name string) (string, bool) {
	value, ok := v[name]
	return value, ok
}

func saved(t testing.TB, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "perdure.toml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func mustLoad(t *testing.T, flags Flags, env variables) *Settings {
	t.Helper()
	s, err := load(flags, env.lookup, true)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func TestFileIsReadHoweverItWasSaved(t *testing.T) {
	t.Parallel()
	want := defaults()
	want.Database, want.NATS = "postgres://app:hunter2@127.0.0.1/app", "nats://127.0.0.1:4222"
	want.Control = Control{Attempts: 3, Lock: 10 * time.Second, Timeout: 2 * time.Second, Backoff: []time.Duration{time.Second, time.Minute}}
	want.Store = Store{Timeout: 5 * time.Second, PoolSize: 7}
	want.Host = Host{Poll: time.Second, MaxLoaded: 100}
	want.Services = []Service{
		{Name: perdure.ServiceName{Site: "eu", Service: "billing"}, Endpoint: "http://127.0.0.1:9000/control", Secret: "hunter2", Concurrency: 4},
		{Name: perdure.ServiceName{Site: "default", Service: "carts"}, Options: map[perdure.Option]string{"idle": "0s", "transactional": "true", "step_rate": "2.5"}},
	}
	notepad, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(strings.ReplaceAll(sample, "\n", "\r\n"))
	for _, text := range []string{sample, "\uFEFF" + sample, strings.ReplaceAll(sample, "é", "\xe9"), notepad} {
		got := mustLoad(t, Flags{Config: saved(t, text)}, sampleVariables)
		if diff := cmp.Diff(want, got, cmpopts.IgnoreFields(Settings{}, "File")); diff != "" {
			t.Error(diff)
		}
	}
}

func TestFlagsWinOverEnvironmentAndThatOverFile(t *testing.T) {
	t.Parallel()
	path := saved(t, "namespace = 'file'\ndata_dir = 'data'\ndatabase = '${NEVER_SET}'")
	env := variables{"PERDURE_CONFIG": path, "PERDURE_DATABASE_URL": "postgres://127.0.0.1/app"}
	if s := mustLoad(t, Flags{}, env); s.Namespace != "file" || s.DataDir != filepath.Join(filepath.Dir(path), "data") {
		t.Errorf("from the file: %+v", s)
	}
	env["PERDURE_NAMESPACE"] = "environment"
	if s := mustLoad(t, Flags{}, env); s.Namespace != "environment" {
		t.Errorf("from the environment: %q", s.Namespace)
	}
	if s := mustLoad(t, Flags{Namespace: "flag"}, env); s.Namespace != "flag" {
		t.Errorf("from the flag: %q", s.Namespace)
	}
}

func TestOnlyANamedFileMustExist(t *testing.T) {
	t.Parallel()
	if diff := cmp.Diff(defaults(), mustLoad(t, Flags{}, nil)); diff != "" {
		t.Error(diff)
	}
	if _, err := load(Flags{Config: "missing.toml"}, variables{}.lookup, true); !errors.Is(err, perdure.ErrInvalid) {
		t.Errorf("got %v", err)
	}
}

func TestMistakeIsNamedWithItsLineAndNoSecret(t *testing.T) {
	t.Parallel()
	for text, want := range map[string]string{
		"\n\ndatabse = 'hunter2'":                                "line 3: databse: unknown key; did you mean database?",
		"[control]\n# note\natempts = 5":                         "line 3: control.atempts: unknown key; did you mean attempts?",
		"[control]\nnats = 'hunter2'":                            "line 2: control.nats: unknown key here; move it above",
		"[service.a]\nsecret = 'hunter2'":                        "line 1: service: unknown key; did you mean services?",
		"\nservices.a = { password = 'hunter2' }":                "line 2: services.a.password: unknown key; the keys here are attempts,",
		"[[services]]\na = 1":                                    "line 1: services: must be a table",
		"[oidc]\nissuer = 'http://login.invalid'":                "line 2: oidc.issuer: must be an https:// URL; plain HTTP is only for this machine",
		"[oidc]\nissuer = 'https://a:hunter2@login.invalid'":     "line 2: oidc.issuer: must be an https:// URL, with no user",
		"[oidc]\nclient_secret = 'hunter2'":                      "line 2: oidc.client_secret: needs an issuer",
		"[oidc]\nissuer = 'https://login.invalid'":               "line 2: oidc.issuer: needs a client_id",
		"[oidc]\nissuer = 'https://a.invalid'\nclient_id = 'a'":  "nobody could sign in",
		"[groups.sre]\nrole = 'admin'":                           "line 1: groups.sre: groups are those of an identity provider",
		"oidc.issuer = 'https://a.invalid'\n[groups.'A b']":      `line 2: groups."A b": needs a role`,
		"[groups.sre]\nservices = []":                            "line 2: groups.sre.services: must be a list with at least one",
		"[groups.sre]\nservice = ['orders']":                     "line 2: groups.sre.service: unknown key; did you mean services?",
		"[groups.sre]\nsites = ['system']":                       "line 2: groups.sre.sites: the site system holds every team's",
		"metrics_listen = '7421'":                                "line 1: metrics_listen: \"7421\" is not HOST:PORT",
		"[control]\nlock = 65":                                   "line 2: control.lock: must be a duration",
		"[control]\nlock = 65s":                                  "go in quotes",
		"[control]\nlock = '30s'\ntimeout = '30s'":               "line 3: control.timeout: the timeout (30s) must be shorter than the lock (30s)",
		"[control]\nattempts = 0":                                "line 2: control.attempts: must be a whole number from 1",
		"[control]\nbackoff = ['1s', '-1s']":                     "line 2: control.backoff: item 2 must be a duration",
		"nats = “hunter2”":                                       "curly quotes",
		"\nnats = 'hunter2":                                      "line 2, column",
		"nats = 'a'\nnats = 'b'":                                 "line 2, column",
		"nats = 'nats://a:hunter2/x@127.0.0.1'":                  "line 1: nats: is not a valid URL",
		"database = 'postgres://a:hunter2#@127.0.0.1:x'":         "line 1: database: is not a valid URL",
		"database = 'mysql://a:hunter2@127.0.0.1/a'":             "line 1: database: is not a valid URL",
		"database = 'mian'\n[connections]\nmain = 'hunter2'":     "which has [main]",
		"database = 'a'\n[connections]\na = '${NEVER_SET}'":      "line 3: connections.a: needs the environment variable NEVER_SET",
		"database = '${EMPTY}'":                                  "line 1: database: is empty",
		"namespace = 'a.b'":                                      "line 1: namespace: the namespace name",
		"listen = '7420'":                                        "is not HOST:PORT",
		"[services.a]\nendpoint = 'ftp://a:hunter2@127.0.0.1'":   "line 2: services.a.endpoint: must be an http",
		"[services.a]\nendpoint = 'nats:a.>'":                    "no spaces or wildcards",
		"[services.a]\nsecret = 'hunter2'":                       "line 2: services.a.secret: a secret signs calls",
		"[services.a]\nendpoint = 'nats:a'\nsecret = '${EMPTY}'": "line 3: services.a.secret: is empty",
		"[services.a]\nsecret = 'hunter2${'":                     "does not begin ${NAME}",
		"[services.a]\nformat = 'xml'":                           "line 2: services.a.format: format cannot be",
		"[services.'a b']":                                       `line 1: services."a b": the service name`,
		"[services.a]\nsite = 'eu'\n[services.'eu:a']":           "has a table already, on line 1",
		"[nats_client]\ncert = 'a.pem'":                          "line 2: nats_client.cert: cert and key go together",
		"[nats_client]\nuser = 'a'\ntoken = 'hunter2'":           "only one of",
		strings.Repeat("#", maxFileBytes+1):                      "larger than the limit",
	} {
		_, err := load(Flags{Config: saved(t, text)}, variables{"EMPTY": ""}.lookup, true)
		if !errors.Is(err, perdure.ErrInvalid) || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%.60q:\n got %v\nwant %s", text, err, want)
		}
	}
}

func TestClientNeedsNoSecretsOfServices(t *testing.T) {
	t.Parallel()
	flags, env := Flags{Config: saved(t, sample)}, variables{"DB_PASSWORD": "x", "POOL": "1"}
	if s, err := load(flags, env.lookup, false); err != nil || s.Services != nil {
		t.Errorf("a client got %v, %v", s, err)
	}
	if _, err := load(flags, env.lookup, true); err == nil || !strings.Contains(err.Error(), "BILLING_SECRET") {
		t.Errorf("a worker got %v", err)
	}
}

func TestAnyPasswordWorksInAURL(t *testing.T) {
	t.Parallel()
	const password = "p@ss/w:rd #1?%41+${X}"
	s := mustLoad(t, Flags{Config: saved(t, sample)}, variables{"DB_PASSWORD": password, "BILLING_SECRET": password, "POOL": "1"})
	if parsed, err := pgconn.ParseConfig(string(s.Database)); err != nil || parsed.Password != password {
		t.Errorf("%s does not hold the password: %v", string(s.Database), err)
	}
	if got := string(s.Services[0].Secret); got != password {
		t.Errorf("outside a URL it became %q", got)
	}
	if got, _ := environment(variables{"A": "x"}.lookup).expand("$A $${A} ${A}$"); got != "$A ${A} x$" {
		t.Errorf("dollar signs became %q", got)
	}
}

func TestSettingsPrintAndLogNoSecret(t *testing.T) {
	t.Parallel()
	s := mustLoad(t, Flags{Config: saved(t, sample)}, sampleVariables)
	var out strings.Builder
	fmt.Fprintf(&out, "%v %+v %#v", s, s, s)
	slog.New(slog.NewJSONHandler(&out, nil)).Info("loaded", "all", s, "database", s.Database)
	if strings.Contains(out.String(), "hunter2") || !strings.Contains(out.String(), "billing") {
		t.Error(out.String())
	}
}

func FuzzFile(f *testing.F) {
	f.Add(sample)
	f.Add("[[a.b]]\nc.d = { e = [{ f = 1 }] }\n[services.x.y.z]")
	f.Fuzz(func(t *testing.T, text string) {
		entries, err := parse(strings.NewReader(text))
		if err != nil {
			return
		}
		l := &loader{Settings: defaults(), env: sampleVariables.lookup, worker: true, entries: map[string]entry{}, connections: map[string]entry{}}
		if err := l.apply(entries); err != nil && !strings.HasPrefix(err.Error(), "line ") {
			t.Errorf("the error has no line: %v", err)
		} else if err == nil && (l.Control.Lock != 0 && l.Control.Timeout >= l.Control.Lock || l.Control.Attempts < 0) {
			t.Errorf("accepted %+v", l.Control)
		}
	})
}
