package perdure_test

import (
	"errors"
	"testing"

	"github.com/perdure-dev/perdure"
)

func TestEachCommandOnEachStatus(t *testing.T) {
	const refused = perdure.Condition("refused")
	from := []perdure.Condition{perdure.Idle, perdure.OnError, perdure.Succeeded}
	for command, want := range map[perdure.CommandType][3]perdure.Condition{
		perdure.Suspend:   {perdure.ByUser, perdure.ByUser, refused},
		perdure.Resume:    {perdure.Idle, perdure.Active, refused},
		perdure.Cancel:    {perdure.Cancelling, perdure.Cancelling, refused},
		perdure.Terminate: {perdure.Terminated, perdure.Terminated, refused},
		perdure.Patch:     {refused, perdure.OnError, refused},
		perdure.Upgrade:   {perdure.Idle, perdure.OnError, refused},
	} {
		for i, condition := range from {
			flow := perdure.Instance{Kind: perdure.KindFlow, Condition: condition, Status: condition.Status()}
			got := flow.After(command)
			if errors.Is(flow.Allows(command), perdure.ErrConflict) {
				got = refused
			}
			if got != want[i] {
				t.Errorf("%s on %s gives %s; want %s", command, condition, got, want[i])
			}
		}
	}
}

func TestPropertiesCannotReplaceWhereAnInstanceLives(t *testing.T) {
	i := perdure.Instance{Site: "eu", Service: "billing", Properties: map[string]string{"service": "other", "region": "north"}}
	if bag := i.PropertyBag(); bag["service"] != "billing" || bag["site"] != "eu" || bag["path"] != "/billing" || bag["region"] != "north" {
		t.Errorf("the bag is %v", bag)
	}
}
