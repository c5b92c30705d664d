//go:build cluster

package cluster

import (
	"cmp"
	"errors"
	"io"
	"maps"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/goccy/go-yaml"

	"github.com/perdure-dev/perdure/tests/internal/harness"
)

// object has what the tests read of the Kubernetes objects that the chart renders.
type object struct {
	Kind     string
	Metadata struct{ Name string }
	Data     map[string]string
	Spec     struct {
		Replicas *int
		Selector map[string]any
		Ports    []struct {
			TargetPort string `yaml:"targetPort"`
		}
		Template struct {
			Metadata struct{ Labels map[string]any }
			Spec     pod
		}
		Endpoints []httpGet `yaml:"podMetricsEndpoints"`
		Triggers  []struct{ Metadata struct{ Query string } }
	}
}

type pod struct {
	Grace      int `yaml:"terminationGracePeriodSeconds"`
	Containers []container
	Volumes    []struct {
		Name      string
		ConfigMap struct{ Name string } `yaml:"configMap"`
		Secret    struct {
			Name string `yaml:"secretName"`
		}
	}
}

type container struct {
	Command []string
	EnvFrom []struct {
		Secret struct{ Name string } `yaml:"secretRef"`
	} `yaml:"envFrom"`
	Env []struct {
		Name, Value string
		From        struct {
			Secret struct{ Name, Key string } `yaml:"secretKeyRef"`
		} `yaml:"valueFrom"`
	}
	Ports []struct {
		Name   string
		Number int `yaml:"containerPort"`
	}
	Mounts []struct {
		Name string
		Path string `yaml:"mountPath"`
	} `yaml:"volumeMounts"`
	Liveness  probe `yaml:"livenessProbe"`
	Readiness probe `yaml:"readinessProbe"`
}

type probe struct {
	Get httpGet `yaml:"httpGet"`
}

type httpGet struct{ Path, Port string }

// address gives that of a named port.
func (c container) address(port string) string {
	for _, p := range c.Ports {
		if p.Name == port {
			return "127.0.0.1:" + strconv.Itoa(p.Number)
		}
	}
	return "no port named " + port
}

func chartDir(t *testing.T) string {
	return filepath.Join(harness.Root(t), "deploy", "helm", "perdure")
}

func helm(args ...string) *exec.Cmd {
	return exec.Command(cmp.Or(os.Getenv("PERDURE_TEST_HELM"), "helm"), args...)
}

// render gives the objects of the release "shop", by "KIND/NAME".
func render(t *testing.T, args ...string) map[string]object {
	t.Helper()
	output(t, helm(append([]string{"lint", "--strict", chartDir(t)}, args...)...))
	text := output(t, helm(append([]string{"template", "shop", chartDir(t), "--namespace", "prod"}, args...)...))
	objects := map[string]object{}
	for decoder := yaml.NewDecoder(strings.NewReader(text)); ; {
		var o object
		err := decoder.Decode(&o)
		if errors.Is(err, io.EOF) {
			return objects
		}
		must(t, err)
		objects[o.Kind+"/"+o.Metadata.Name] = o
	}
}

// A kubelet runs a pod's container as a process. Mounts become folders, and a port is bound on loopback only.
type kubelet struct {
	t       *testing.T
	objects map[string]object
	secrets map[string]map[string]string
}

func (k kubelet) run(p pod) *harness.Process {
	k.t.Helper()
	in, c := harness.Embedded(k.t), p.Containers[0]
	inPod := strings.NewReplacer("/etc/", in.Dir+"/etc/")
	for _, mount := range c.Mounts {
		for _, v := range p.Volumes {
			files := map[string]string{}
			maps.Copy(files, k.objects["ConfigMap/"+v.ConfigMap.Name].Data)
			maps.Copy(files, k.secrets[v.Secret.Name])
			for name, text := range files {
				if v.Name == mount.Name {
					must(k.t, os.MkdirAll(filepath.Join(in.Dir, mount.Path), 0o700))
					in.WriteFile(filepath.Join(mount.Path, name), inPod.Replace(text))
				}
			}
		}
	}
	for _, from := range c.EnvFrom {
		for name, value := range k.secrets[from.Secret.Name] {
			in.Setenv(name, value)
		}
	}
	for _, e := range c.Env {
		value := cmp.Or(inPod.Replace(e.Value), k.secrets[e.From.Secret.Name][e.From.Secret.Key])
		if strings.HasPrefix(value, ":") {
			value = "127.0.0.1" + value
		}
		in.Setenv(e.Name, value)
	}
	return in.Start(harness.Build(k.t, "./cmd/"+c.Command[0]), c.Command[1:]...)
}

func unusedPort(t *testing.T) string {
	socket, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer socket.Close()
	return strconv.Itoa(socket.Addr().(*net.TCPAddr).Port)
}
