package ops

import "github.com/perdure-dev/perdure"

// RotateKeys is the verb of the job that rotates the encryption keys. Its space keeps it apart from users' own commands.
const RotateKeys = "rotate keys"

// WritingKey gives the id of the key that a service's new values get, or "".
func WritingKey(s perdure.Service) string {
	if !s.Encrypts() || len(s.Keys) == 0 {
		return ""
	}
	return s.Keys[0]
}
