package demo

import (
	"context"
	"errors"
	"fmt"

	"github.com/perdure-dev/perdure/service"
	"github.com/perdure-dev/perdure/worker"
)

type cart struct {
	Items map[string]int `json:"items"`
}

type cartItem struct {
	SKU string `json:"sku"`
	Qty int    `json:"qty"`
}

const maxQuantity = 1_000_000

func addToCart(_ context.Context, c *cart, item cartItem) (cart, error) {
	if item.SKU == "" {
		return cart{}, errors.New(`the item has no "sku"`)
	}
	if item.Qty < 1 || item.Qty > maxQuantity {
		return cart{}, fmt.Errorf(`"qty" must be from 1 to %d`, maxQuantity)
	}
	if c.Items == nil {
		c.Items = map[string]int{}
	}
	c.Items[item.SKU] += item.Qty
	return *c, nil
}

func readCart(_ context.Context, c *cart, _ service.None) (cart, error) {
	if c.Items == nil {
		c.Items = map[string]int{}
	}
	return *c, nil
}

func carts() sample {
	definition := service.Define[cart]("carts")
	add := service.Operation(definition, "add", addToCart, service.Creates)
	service.Operation(definition, "get", readCart, service.ReadOnly)
	service.Operation(definition, "checkout", readCart, service.Completes)

	return sample{
		service: "carts",
		configure: func(_ *stage, cfg *worker.Config) error {
			cfg.Definitions = append(cfg.Definitions, definition)
			return nil
		},
		seed: func(ctx context.Context, s *stage) error {
			// The key makes two demos that start together add it once.
			_, err := add.CallOnce(ctx, s.client, "sample", "seed", cartItem{SKU: "tea", Qty: 2})
			return err
		},
		try: []suggestion{
			{args: `call carts/sample add '{"sku":"a","qty":1}'`, why: "call a durable service", needs: "carts/sample"},
			{args: "show carts/sample", why: "its state, and the worker that has it", needs: "carts/sample"},
		},
	}
}
