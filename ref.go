package perdure

import (
	"bytes"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"strings"
	"time"

	"github.com/google/uuid"
)

const (
	// DefaultSite is the site of a ref that names none.
	DefaultSite = "default"
	// SystemSite holds Perdure's own built-in flows.
	SystemSite = "system"
	// DefaultNamespace is the namespace of an installation that names none.
	DefaultNamespace = "default"
)

// ID identifies an instance, a command or a worker.
type ID = uuid.UUID

// pathSpace is the UUIDv5 namespace of instance paths. Stored ids depend on it.
var pathSpace = uuid.MustParse("6f1d3c52-8a0e-4b7d-9c41-70e2d05a9b13")

// ServiceName names a service within a namespace. An empty Site is [DefaultSite].
type ServiceName struct {
	Site    string `json:"site"`
	Service string `json:"service"`
}

// ParseServiceName reads "[site:]service".
func ParseServiceName(s string) (ServiceName, error) {
	name := ServiceName{Site: DefaultSite, Service: s}
	if site, service, ok := strings.Cut(s, ":"); ok {
		name = ServiceName{Site: site, Service: service}
		if err := CheckName("site", site); err != nil {
			return ServiceName{}, err
		}
	}
	return name, name.Check()
}

// Canonical fills in the default site, so that equal names compare equal.
func (n ServiceName) Canonical() ServiceName {
	if n.Site == "" {
		n.Site = DefaultSite
	}
	return n
}

// Check reports whether both parts are valid names.
func (n ServiceName) Check() error {
	if err := CheckName("site", n.Canonical().Site); err != nil {
		return err
	}
	return CheckName("service", n.Service)
}

// String gives "[site:]service", without the default site.
func (n ServiceName) String() string {
	if n.Site == "" || n.Site == DefaultSite {
		return n.Service
	}
	return n.Site + ":" + n.Service
}

// Ref gives the ref of this service's instance with the given key.
func (n ServiceName) Ref(key string) Ref {
	return Ref{Site: n.Canonical().Site, Service: n.Service, Key: key}
}

// NewRef gives a ref with a fresh UUIDv7 as its key, and so as its id.
func (n ServiceName) NewRef() Ref {
	var id ID
	binary.BigEndian.PutUint64(id[:], uint64(time.Now().UnixMilli())<<16)
	_, _ = rand.Read(id[6:sealAt]) // never fails
	id[6] = id[6]&0x0f | 0x70
	id[8] = id[8]&0x3f | 0x80
	copy(id[sealAt:], n.seal(id))
	return n.Ref(id.String())
}

// sealAt is where the seal of a generated key begins.
const sealAt = 13

// seal ties a generated key to its service. Only a sealed key is its own id, so
// a user's UUIDv7 can be the key of different instances in different services.
func (n ServiceName) seal(id ID) []byte {
	sum := sha256.Sum256(append([]byte(n.Canonical().Site+":"+n.Service+"/"), id[:sealAt]...))
	return sum[:len(id)-sealAt]
}

// Ref is the path of an instance: site:service/key. An empty Site is
// [DefaultSite]. As text, and in JSON, it is the result of [Ref.String].
type Ref struct {
	Site    string
	Service string
	Key     string
}

// ParseRef reads "[site:]service/key". The key is everything after the first slash.
func ParseRef(s string) (Ref, error) {
	head, key, ok := strings.Cut(s, "/")
	if !ok {
		return Ref{}, Errorf(ErrInvalid, "%s is not a ref; write [site:]service/key", quote(s))
	}
	name, err := ParseServiceName(head)
	if err != nil {
		return Ref{}, err
	}
	if err := checkKey(key); err != nil {
		return Ref{}, err
	}
	return name.Ref(key), nil
}

// ParseID reads a ref, or an instance id in either case, with or without braces.
func ParseID(s string) (ID, error) {
	if strings.Contains(s, "/") {
		ref, err := ParseRef(s)
		if err != nil {
			return ID{}, err
		}
		return ref.ID(), nil
	}
	bare := s
	if strings.HasPrefix(s, "{") && strings.HasSuffix(s, "}") {
		bare = s[1 : len(s)-1]
	}
	// uuid.Parse drops the first and last of 38 bytes without looking at them.
	if id, err := uuid.Parse(bare); err == nil && len(bare) != 38 {
		return id, nil
	}
	return ID{}, Errorf(ErrInvalid, "%s is neither an instance id nor [site:]service/key", quote(s))
}

// ServiceName gives the service that the instance belongs to.
func (r Ref) ServiceName() ServiceName {
	return ServiceName{Site: r.Site, Service: r.Service}.Canonical()
}

// Check reports whether every part is valid and within its limit.
func (r Ref) Check() error {
	if err := r.ServiceName().Check(); err != nil {
		return err
	}
	return checkKey(r.Key)
}

// ID gives the instance's id: the UUIDv5 of its path or, for a ref made by
// [ServiceName.NewRef], its key. The same path always gives the same id.
func (r Ref) ID() ID {
	name := r.ServiceName()
	if len(r.Key) == 36 && r.Key[14] == '7' {
		id, err := uuid.Parse(r.Key)
		if err == nil && id.String() == r.Key && bytes.Equal(id[sealAt:], name.seal(id)) {
			return id
		}
	}
	return uuid.NewSHA1(pathSpace, []byte(name.Site+":"+name.Service+"/"+r.Key))
}

// String gives "[site:]service/key", without the default site.
func (r Ref) String() string {
	if r == (Ref{}) {
		return ""
	}
	return r.ServiceName().String() + "/" + r.Key
}

// MarshalText implements encoding.TextMarshaler.
func (r Ref) MarshalText() ([]byte, error) { return []byte(r.String()), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (r *Ref) UnmarshalText(text []byte) (err error) {
	if len(text) == 0 {
		*r = Ref{}
		return nil
	}
	*r, err = ParseRef(string(text))
	return err
}
