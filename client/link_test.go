package client_test

import (
	"os/exec"
	"strings"
	"testing"
)

func TestClientAndCtlLinkNoServerHostOrConsole(t *testing.T) {
	t.Parallel()
	out, err := exec.CommandContext(t.Context(), "go", "list", "-deps", ".", "../cmd/ctl").Output()
	check(t, err)
	wantText(t, string(out), "perdure/publisher\n")
	for _, heavy := range []string{"nats-server", "perdure/console", "perdure/host\n", "perdure/host/internal", "perdure/internal/settings/embedded", "otel/sdk", "otel/exporters", "prometheus"} {
		if strings.Contains(string(out), heavy) {
			t.Errorf("it links %s", heavy)
		}
	}
}

func TestClientLinksNoExpressions(t *testing.T) {
	t.Parallel()
	out, err := exec.CommandContext(t.Context(), "go", "list", "-deps", ".").Output()
	check(t, err)
	wantText(t, string(out), "perdure/internal/ops\n")
	if strings.Contains(string(out), "cel-go") {
		t.Error("it links cel-go")
	}
}
