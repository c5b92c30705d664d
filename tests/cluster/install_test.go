//go:build cluster

package cluster

import (
	"crypto/rand"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/perdure-dev/perdure/tests/internal/harness"
)

const module = "github.com/perdure-dev/perdure"

// publish commits the work tree's files to a new repository, and tags them. It gives the version, and
// the environment in which the go command finds the module there and asks no server for anything.
func publish(t *testing.T) (version string, env []string) {
	root, repo := harness.Root(t), t.TempDir()
	version = "v0.0.1-test" + strings.ToLower(rand.Text())
	env = append(os.Environ(),
		"GIT_CONFIG_GLOBAL=/dev/null", "GIT_ALLOW_PROTOCOL=file", "GIT_CONFIG_COUNT=1",
		"GIT_CONFIG_KEY_0=url.file://"+repo+".insteadOf", "GIT_CONFIG_VALUE_0=https://"+module,
		"GOPROXY=off", "GONOPROXY="+module, "GOSUMDB=off", "GOWORK=off", "GOFLAGS="+os.Getenv("GOFLAGS")+" -modcacherw -ldflags=-w")
	for _, args := range []string{"init -q", "add -A", "commit -q -m Release", "tag " + version} {
		git := exec.Command("git", "--git-dir", repo, "--work-tree", root, "-c", "user.name=test", "-c", "user.email=test@example.com")
		git.Args, git.Dir, git.Env = append(git.Args, strings.Fields(args)...), root, env
		output(t, git)
	}

	// A module cache of its own would have every dependency compiled again, so the shared one is tidied instead.
	cache := output(t, exec.Command("go", "env", "GOMODCACHE"))
	t.Cleanup(func() {
		left, _ := filepath.Glob(filepath.Join(cache, "cache", "download", module, "@v", version+".*"))
		clones, _ := filepath.Glob(filepath.Join(cache, "cache", "vcs", "*.info"))
		for _, info := range clones {
			if origin, _ := os.ReadFile(info); strings.HasSuffix(string(origin), "https://"+module) {
				left = append(left, info, strings.TrimSuffix(info, ".info"))
			}
		}
		for _, path := range append(left, filepath.Join(cache, module+"@"+version)) {
			must(t, os.RemoveAll(path))
		}
	})
	return version, env
}

func TestGoInstallFromAGitURLRunsTheDemoAndAnotherModuleBuilds(t *testing.T) {
	t.Parallel()
	version, env := publish(t)
	bin := t.TempDir()
	env = append(env, "GOBIN="+bin)
	goIn := func(in *harness.Installation, args ...string) {
		t.Helper()
		cmd := exec.Command("go", args...)
		cmd.Dir, cmd.Env = in.Dir, env
		output(t, cmd)
	}
	ctl := func(in *harness.Installation, line, says string) {
		t.Helper()
		if got := in.Run(filepath.Join(bin, "ctl"), strings.Fields(line)...); got.Code != 0 || !strings.Contains(got.Stdout, says) {
			t.Errorf("ctl %s gave %+v, want %q", line, got, says)
		}
	}

	in := harness.Embedded(t)
	goIn(in, "install", module+"/cmd/worker@"+version, module+"/cmd/ctl@"+version)
	demo := in.Start(filepath.Join(bin, "worker"), "--demo", "--listen", "127.0.0.1:0")
	demo.Ready()
	ctl(in, "version", version)
	ctl(in, `call carts/new add {"sku":"a","qty":1} --json`, `{"items":{"a":1}}`)
	ctl(in, "cancel orders/ord-3 --wait", "")
	demo.Await("invoices/inv-1 is suspended")

	// The other module's worker joins the demo's servers.
	source, err := os.ReadFile(filepath.Join(harness.Root(t), "examples", "counter", "main.go"))
	must(t, err)
	in.WriteFile("main.go", string(source))
	goIn(in, "mod", "init", "example.com/counter")
	goIn(in, "get", module+"@"+version)
	goIn(in, "install", "-mod=mod", ".")
	counter := in.Start(filepath.Join(bin, "counter"), "--listen", "127.0.0.1:0")
	counter.Ready()
	ctl(in, "call counters/visits add 41", "41")
	counter.Stop()
	demo.Stop()
}
