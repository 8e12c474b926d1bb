// Package helm_test renders the chart with helm, and gives the result to the real binary.
package helm_test

import (
	"bytes"
	"errors"
	"io"
	"os/exec"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/herdgate/herdgate/test/rig"
)

const image = "image: {repository: registry.example/herdgate, tag: v1}\n"

type probe struct {
	HTTPGet struct{ Path, Port string } `yaml:"httpGet"`
}

type container struct {
	Env []struct {
		Name, Value string
		ValueFrom   struct {
			SecretKeyRef struct{ Name, Key string } `yaml:"secretKeyRef"`
		} `yaml:"valueFrom"`
	}
	Ports []struct {
		Name          string
		ContainerPort int `yaml:"containerPort"`
	}
	Startup      probe `yaml:"startupProbe"`
	Liveness     probe `yaml:"livenessProbe"`
	Readiness    probe `yaml:"readinessProbe"`
	Resources    struct{ Limits, Requests map[string]string }
	VolumeMounts []struct {
		Name      string
		MountPath string `yaml:"mountPath"`
	} `yaml:"volumeMounts"`
}

// object has the fields that the tests read, of any kind of object.
type object struct {
	Kind     string
	Metadata struct{ Name string }
	Data     map[string]string
	Spec     struct {
		Type     string
		Replicas int
		Ports    []struct {
			Port       int
			TargetPort string `yaml:"targetPort"`
		}
		Selector struct {
			MatchLabels map[string]string `yaml:"matchLabels"`
		}
		Template struct {
			Metadata struct{ Labels, Annotations map[string]string }
			Spec     struct {
				GracePeriod  int   `yaml:"terminationGracePeriodSeconds"`
				ServiceLinks *bool `yaml:"enableServiceLinks"`
				Containers   []container
			}
		}
	}
}

// manifest holds objects by "Kind/name".
type manifest map[string]object

func (m manifest) deployment() object { return m["Deployment/shop-herdgate"] }

func (m manifest) container() container { return m.deployment().Spec.Template.Spec.Containers[0] }

func helm(t *testing.T, values string, args ...string) ([]byte, error) {
	t.Helper()
	command := exec.CommandContext(t.Context(), rig.Need(t, "helm"), append(args, "./herdgate", "--values", "-")...)
	var stderr strings.Builder
	command.Stdin, command.Stderr = strings.NewReader(values), &stderr
	output, err := command.Output()
	if err != nil {
		return nil, errors.Join(err, errors.New(string(output)+stderr.String()))
	}
	return output, nil
}

func render(t *testing.T, values string) manifest {
	t.Helper()
	output, err := helm(t, image+values, "template", "shop")
	if err != nil {
		t.Fatal(err)
	}
	objects := manifest{}
	for decoder := yaml.NewDecoder(bytes.NewReader(output)); ; {
		var o object
		if err := decoder.Decode(&o); errors.Is(err, io.EOF) {
			return objects
		} else if err != nil {
			t.Fatalf("%v in:\n%s", err, output)
		}
		objects[o.Kind+"/"+o.Metadata.Name] = o
	}
}
