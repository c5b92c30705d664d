package service_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"strings"
	"testing"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/host"
	"github.com/perdure-dev/perdure/internal/model"
	"github.com/perdure-dev/perdure/service"
	"github.com/perdure-dev/perdure/store"
	"github.com/perdure-dev/perdure/store/instance"
	"github.com/perdure-dev/perdure/store/memory"
)

type cart struct{ Items map[string]int }

type item struct {
	SKU string
	Qty int
}

func add(_ context.Context, c *cart, i item) (cart, error) {
	if c.Items == nil {
		c.Items = map[string]int{}
	}
	c.Items[i.SKU] += i.Qty
	return *c, nil
}

// serve hosts a service in memory, with no server at all.
func serve(definition host.Definition) (c *client.Client, stop func()) {
	provider := memory.New()
	h, err := host.New(host.Config{Store: provider, Definitions: []host.Definition{definition}})
	if err == nil {
		err = h.Start(context.Background())
	}
	if err == nil {
		c, err = client.New(client.Parts{Store: provider, Host: h})
	}
	if err != nil {
		panic(err)
	}
	return c, func() {
		c.Close()
		_ = h.Shutdown(context.Background())
		provider.Close()
	}
}

func Example() {
	carts := service.Define[cart]("carts")
	addItem := service.Operation(carts, "add", add, service.Creates)
	c, stop := serve(carts)
	defer stop()

	ctx := context.Background()
	fmt.Println(addItem.Call(ctx, c, "alice", item{"tea", 1}))
	fmt.Println(addItem.CallOnce(ctx, c, "alice", "click-7", item{"tea", 2}))
	fmt.Println(addItem.CallOnce(ctx, c, "alice", "click-7", item{"tea", 2}))
	// Output:
	// {map[tea:1]} <nil>
	// {map[tea:3]} <nil>
	// {map[tea:3]} <nil>
}

func TestFaultyDefinitionIsRefusedAtRegistration(t *testing.T) {
	t.Parallel()
	type session struct{ Done chan int }
	define := func(name string, option service.Option, operations ...string) host.Definition {
		s := service.Define[cart](name, option)
		for _, operation := range operations {
			service.Operation(s, operation, add)
		}
		return s
	}
	fine := service.Events()
	contrary := service.Define[cart]("carts")
	service.Operation(contrary, "add", add, service.ReadOnly, service.Creates)
	for want, definitions := range map[string][]host.Definition{
		"session.Done would not survive a save": {service.Define[session]("sessions")},
		`name "my carts" contains ' '`:          {define("my carts", fine, "add")},
		"no operation":                          {define("carts", fine)},
		"two operations named add":              {define("carts", fine, "add", "add")},
		`idle cannot be "-1s"`:                  {define("carts", service.Idle(-time.Second), "add")},
		"defined twice":                         {define("carts", fine, "add"), define("default:carts", fine, "add")},
		"read-only":                             {contrary},
	} {
		_, err := host.New(host.Config{Store: memory.New(), Definitions: definitions})
		if !errors.Is(err, perdure.ErrInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
}

func TestEveryOptionOfAServiceCanBeSetInCode(t *testing.T) {
	t.Parallel()
	got := model.SpecOf(service.Define[cart]("carts",
		service.Format(store.CBOR), service.Encoding(store.Gzip), service.DeleteOnCompletion(), service.Retention(time.Hour),
		service.Locking(instance.NoLock), service.LockTime(time.Minute), service.LeaseRenewal(time.Second),
		service.OnLocked(instance.AggressiveRetry), service.Idle(0), service.Transactional(), service.OnPanic(service.Suspend), service.Events(), service.Encrypt(),
		service.KeepStates(2),
	)).Options
	forFlows := map[perdure.Option]string{
		perdure.OptionOnError: "fail", perdure.OptionMaxSteps: "1", perdure.OptionStepRate: "1", "tenant_max_steps": "1", "tenant_step_rate": "1",
	}
	maps.Copy(got, forFlows)
	maps.Copy(got, map[perdure.Option]string{"endpoint": "pull", "commands": "rotate", "attempts": "1", "backoff": "1s", "timeout": "1s"}) // for external services
	for _, option := range perdure.Options() {
		if err := perdure.CheckOption(option, got[option]); err != nil || got[option] == (perdure.Service{}).Setting(option).Value {
			t.Errorf("%s is %q: %v", option, got[option], err)
		}
	}
}

func TestTxSaysWhyThereIsNone(t *testing.T) {
	t.Parallel()
	for want, option := range map[error]service.Option{perdure.ErrInvalid: service.Events(), perdure.ErrUnsupported: service.Transactional()} {
		carts := service.Define[cart]("carts", option)
		book := service.Operation(carts, "book", func(ctx context.Context, _ *cart, _ service.None) (service.None, error) {
			_, err := service.Tx(ctx)
			return service.None{}, err
		}, service.Creates)
		c, stop := serve(carts)
		if _, err := book.Call(t.Context(), c, "a", service.None{}); !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
		stop()
	}
}

func TestReadOnlyOperationCannotChangeTheState(t *testing.T) {
	t.Parallel()
	carts := service.Define[cart]("carts")
	change, try := service.Operation(carts, "add", add, service.Creates), service.Operation(carts, "try", add, service.ReadOnly)
	c, stop := serve(carts)
	defer stop()
	for i, op := range []*service.Op[item, cart]{change, try, change} {
		if got, err := op.Call(t.Context(), c, "a", item{"tea", 1}); err != nil || got.Items["tea"] != min(i+1, 2) {
			t.Errorf("call %d gave %v, %v", i, got, err)
		}
	}
}
