package gate

// Rule says what a route is to a visitor who has a grant.
//
// Under every rule the gate checks the instance or the service that the path names as {id} or {service}. The handler's
// client has the grant, and keeps its lists, starts and actions to it. What the API answers passes through grant.Withhold.
type Rule int

// The rules.
const (
	// NoRule is that of a route which the table lacks. It is closed to all who have a grant, and fails a test.
	NoRule Rule = iota
	// Scoped is open within the visitor's services.
	Scoped
	// Controls is Scoped, and may also change the jobs, schedules and timers of those services, which Scoped can only read.
	Controls
	// NeedsState is Scoped, and closed to those who are denied states.
	NeedsState
	// Unlimited concerns the whole installation, and is closed to all who have a grant.
	Unlimited
)

// Rule gives the route's rule.
func (r Route) Rule() Rule { return rules[r.Method+" "+r.Path] }

// rules has every route that is not [Open].
var rules = map[string]Rule{
	// The API.
	"GET /v1/instances":                                Scoped,
	"GET /v1/instances/count":                          Scoped,
	"POST /v1/instances":                               Scoped,
	"GET /v1/instances/{id}":                           Scoped,
	"GET /v1/instances/{id}/history":                   Scoped,
	"GET /v1/instances/{id}/diagram":                   Scoped,
	"GET /v1/instances/{id}/result":                    Scoped,
	"POST /v1/instances/{id}/messages":                 Scoped,
	"PUT /v1/instances/{id}/status":                    Scoped,
	"POST /v1/instances/{id}/renew":                    Scoped,
	"POST /v1/instances/{id}/unlock":                   Scoped,
	"POST /v1/tasks/{token}/complete":                  Scoped,
	"POST /v1/tasks/{token}/fail":                      Scoped,
	"POST /v1/tasks/{token}/heartbeat":                 Scoped,
	"POST /v1/messages":                                Scoped,
	"GET /v1/commands":                                 Scoped,
	"GET /v1/commands/count":                           Scoped,
	"GET /v1/commands/delayed":                         Scoped,
	"GET /v1/commands/{command}":                       Scoped,
	"DELETE /v1/commands/{command}":                    Scoped,
	"GET /v1/errors":                                   Scoped,
	"GET /v1/errors/count":                             Scoped,
	"POST /v1/actions":                                 Scoped,
	"POST /v1/actions/preview":                         Scoped,
	"POST /v1/actions/stream":                          Scoped,
	"GET /v1/installation":                             Scoped,
	"PUT /v1/services/{service}/kind":                  Scoped,
	"POST /v1/jobs":                                    Scoped,
	"GET /v1/jobs":                                     Scoped,
	"GET /v1/jobs/{id}":                                Scoped,
	"POST /v1/import":                                  Scoped,
	"GET /v1/services":                                 Scoped,
	"GET /v1/services/{service}":                       Scoped,
	"PATCH /v1/services/{service}/options":             Scoped,
	"GET /v1/services/{service}/deletions":             Scoped,
	"POST /v1/services/{service}/hold":                 Scoped,
	"POST /v1/services/{service}/release":              Scoped,
	"GET /v1/service-names":                            Scoped,
	"GET /v1/audit":                                    Scoped,
	"GET /v1/audit/retention":                          Scoped,
	"GET /v1/flows":                                    Scoped,
	"GET /v1/flows/{service}":                          Scoped,
	"POST /v1/flows/check":                             Scoped,
	"GET /v1/breakpoints":                              Scoped,
	"PUT /v1/services/{service}/breakpoints/{step}":    Scoped,
	"DELETE /v1/services/{service}/breakpoints/{step}": Scoped,
	"GET /v1/workers":                                  Scoped,
	"GET /v1/activity":                                 Scoped,
	"GET /v1/schedules":                                Scoped,
	"GET /v1/schedules/{name}":                         Scoped,
	"PUT /v1/schedules/{name}":                         Scoped,
	"DELETE /v1/schedules/{name}":                      Scoped,
	"POST /v1/schedules/{name}/run":                    Scoped,
	"POST /v1/schedules/{name}/backfill":               Scoped,
	"POST /v1/schedules/{name}/pause":                  Scoped,
	"POST /v1/schedules/{name}/resume":                 Scoped,

	"DELETE /v1/instances/{id}":          Controls,
	"POST /v1/instances/{id}/commands":   Controls,
	"DELETE /v1/instances/{id}/commands": Controls,
	"POST /v1/instances/{id}/retry":      Controls,
	"POST /v1/instances/{id}/dismiss":    Controls,

	"GET /v1/instances/{id}/state":                  NeedsState,
	"PUT /v1/instances/{id}/state":                  NeedsState,
	"POST /v1/instances/{id}/lock":                  NeedsState,
	"GET /v1/instances/{id}/states":                 NeedsState,
	"GET /v1/instances/{id}/feed":                   NeedsState,
	"POST /v1/instances/{id}/requests":              NeedsState,
	"POST /v1/requests":                             NeedsState,
	"POST /v1/services/{service}/{key}/{operation}": NeedsState,
	"POST /v1/tasks/take":                           NeedsState,
	"GET /v1/export":                                NeedsState,
	"POST /v1/flows":                                NeedsState,

	"PUT /v1/audit/retention":  Unlimited,
	"GET /v1/doctor":           Unlimited,
	"GET /v1/keys":             Unlimited,
	"POST /v1/keys/rotate":     Unlimited,
	"GET /v1/tokens":           Unlimited,
	"POST /v1/tokens":          Unlimited,
	"DELETE /v1/tokens/{name}": Unlimited,

	// The pages.
	"GET /{$}":                              Scoped,
	"POST /signout":                         Scoped,
	"GET /find":                             Scoped,
	"GET /instances":                        Scoped,
	"GET /instances/{id}":                   Scoped,
	"POST /instances/{id}/repair":           Scoped,
	"GET /instances/{id}/send":              Scoped,
	"POST /instances/{id}/send":             Scoped,
	"GET /act":                              Scoped,
	"POST /act":                             Scoped,
	"GET /queue":                            Scoped,
	"GET /commands/{command}":               Scoped,
	"POST /commands/{command}/withdraw":     Scoped,
	"GET /errors":                           Scoped,
	"GET /audit":                            Scoped,
	"GET /jobs":                             Scoped,
	"GET /schedules":                        Scoped,
	"POST /schedules":                       Scoped,
	"GET /schedules/{name}/run":             Scoped,
	"POST /schedules/{name}/run":            Scoped,
	"GET /start":                            Scoped,
	"POST /start":                           Scoped,
	"GET /workers":                          Scoped,
	"GET /keys":                             Unlimited,
	"POST /keys/rotate":                     Unlimited,
	"GET /flow-documents":                   Scoped,
	"GET /flow-documents/{service}":         Scoped,
	"GET /services":                         Scoped,
	"GET /services/{service}":               Scoped,
	"POST /services/{service}/hold":         Scoped,
	"POST /services/{service}/release":      Scoped,
	"POST /services/{service}/options":      Scoped,
	"POST /services/{service}/options/edit": Scoped,

	"POST /audit/retention": Unlimited,

	"GET /instances/{id}/states": NeedsState,
	"POST /instances/{id}/edit":  NeedsState,
	"GET /schedules/{name}":      NeedsState,
	"POST /schedules/{name}":     NeedsState,
	"GET /call":                  NeedsState,
	"POST /call":                 NeedsState,
	"GET /apply":                 NeedsState,
	"POST /apply":                NeedsState,
}
