package endpoint

import (
	"strconv"
	"strings"
	"time"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"github.com/perdure-dev/perdure"
)

// A signer writes the headers of a call, the same for every transport.
type signer struct {
	webhooks []*standardwebhooks.Webhook
	bearer   string
	// secrets are taken out of whatever an endpoint says, which may quote its request.
	secrets []string
}

// newSigner reads each secret as the Standard Webhooks libraries do, as base64
// after an optional "whsec_". Text that they would not take is itself the key.
func newSigner(target Target) (signer, error) {
	if strings.ContainsFunc(target.Bearer, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return signer{}, perdure.Errorf(perdure.ErrInvalid, `the bearer token must be printable ASCII with no space; leave out the word "Bearer"`)
	}
	s := signer{bearer: target.Bearer, secrets: []string{target.Bearer}}
	for _, secret := range target.Secrets {
		if secret == "" {
			continue
		}
		key, prefixed := strings.CutPrefix(secret, "whsec_")
		webhook, err := standardwebhooks.NewWebhook(secret)
		if err != nil && !prefixed {
			webhook, err = standardwebhooks.NewWebhookRaw([]byte(secret))
		}
		if err != nil {
			return signer{}, perdure.Errorf(perdure.ErrInvalid,
				`the secret begins with "whsec_", but base64 does not follow; make one with: echo whsec_$(openssl rand -base64 32)`)
		}
		s.webhooks, s.secrets = append(s.webhooks, webhook), append(s.secrets, key)
	}
	return s, nil
}

// sign passes each header to set.
func (s signer) sign(call Call, set func(name, value string)) error {
	set("Content-Type", "application/json")
	for name, value := range call.Header {
		set(name, value)
	}
	if isTraceParent(call.Trace) {
		set("traceparent", call.Trace)
	}
	if s.bearer != "" {
		set("Authorization", "Bearer "+s.bearer)
	}
	if len(s.webhooks) == 0 {
		return nil
	}
	now, signatures := time.Now(), make([]string, len(s.webhooks))
	for i, webhook := range s.webhooks {
		signature, err := webhook.Sign(call.ID, now, call.Body)
		if err != nil {
			return s.failure(CodeUnreachable, "sign the call: "+err.Error())
		}
		signatures[i] = signature
	}
	set(standardwebhooks.HeaderWebhookID, call.ID)
	set(standardwebhooks.HeaderWebhookTimestamp, strconv.FormatInt(now.Unix(), 10))
	set(standardwebhooks.HeaderWebhookSignature, strings.Join(signatures, " "))
	return nil
}

// isTraceParent keeps out of the headers a value that would make the call fail.
func isTraceParent(trace string) bool {
	return len(trace) >= 55 && len(trace) <= 256 && strings.Trim(trace, "0123456789abcdef-") == ""
}

// failure gives the error for an answer other than success.
func (s signer) failure(code, message string) *Failure {
	for _, secret := range s.secrets {
		if len(secret) >= 4 { // hiding less would only garble the message
			message = strings.ReplaceAll(message, secret, "[hidden]")
		}
	}
	return &Failure{Code: code, Message: perdure.CleanText(strings.TrimSpace(message))}
}
