package pages

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/console/internal/insight"
	"github.com/perdure-dev/perdure/internal/text/property"
	"github.com/perdure-dev/perdure/internal/text/roundkey"
)

type sendPage struct {
	insight.Inbox
	Form *form
	// Answer is that of the request that was just sent.
	Answer perdure.JSON
}

// askPatience is how long the form waits for an answer. Sent again, it goes on waiting for the same one.
const askPatience = 10 * time.Second

// send shows the form for a message to one flow, and sends it.
func send(r request) error {
	target, err := client.ParseTarget(r.PathValue("id"))
	if err != nil {
		return err
	}
	page := sendPage{Form: r.typed("name", "payload", "key")}
	page.Inbox, err = insight.InboxOf(r.Context(), r.c, target.ID)
	sent := false
	if r.Method == http.MethodPost && err == nil {
		sent, err = page.send(r)
	}
	switch {
	case sent:
		return r.redirect(instancePath(target.ID), "sent")
	case err != nil && r.Method != http.MethodPost:
		return target.Explain(err)
	case err != nil: // the text is kept, even if the instance has gone
		page.ID = target.ID
		page.Form.refuse(r, target.Explain(err))
	case page.Form.Get("name") == "" && len(page.Awaited) > 0:
		page.Form.Set("name", page.Awaited[0])
	}
	return r.showForm(page.Form, "send", frame{Title: "Send a message", Section: "instances", Page: page})
}

// send reports whether a message has been stored. With no error, it was held back by a warning, or was a request and has its answer.
func (p *sendPage) send(r request) (sent bool, err error) {
	f := p.Form
	message := client.Send{To: p.ID, Name: f.text("name"), ID: f.Digest()}
	message.Payload, err = f.json("payload")
	if err != nil {
		return false, err
	}
	if err := perdure.CheckName("message", message.Name); err != nil {
		return false, err
	}
	warning, err := r.c.PreviewSend(r.Context(), p.ID, message.Name, message.Payload)
	if err != nil || f.heldBack(r, warning) {
		return false, err
	}
	isRequest := slices.Contains(p.Answered, message.Name)
	if pair := f.Get("key"); pair != "" {
		var key roundkey.Key
		key.Property, key.Value, _ = property.SplitTyped(pair)
		if !slices.Contains(p.Keys, key) {
			return false, perdure.Errorf(perdure.ErrConflict, "no round or branch has the key %.200s any more", pair)
		}
		if isRequest {
			message.To, message.Correlation = perdure.ID{}, &client.Correlation{Service: p.Ref.ServiceName(), Property: key.Property, Value: key.Value}
		} else {
			message.Name = key.Name(message.Name, p.Properties)
		}
	}
	if isRequest {
		ctx, cancel := context.WithTimeout(r.Context(), askPatience)
		defer cancel()
		p.Answer, err = r.c.Ask(ctx, message)
		if _, rejected := errors.AsType[*perdure.OperationError](err); err == nil || rejected {
			f.Nonce = "" // to send the form that comes with the answer is to ask again
		}
		return false, err
	}
	_, err = r.c.Send(r.Context(), message)
	return err == nil, err
}
