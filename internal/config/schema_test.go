package config

import (
	"bytes"
	"io/fs"
	"os"
	"regexp"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"go.yaml.in/yaml/v3"
)

const schemaFile = "../../docs/herdgate.schema.json"

func TestCommittedSchemaIsCurrent(t *testing.T) {
	if !bytes.Equal(must(os.ReadFile(schemaFile)), must(Schema())) {
		t.Error("run: go run . config schema > docs/herdgate.schema.json")
	}
}

func validator(t *testing.T) func(text string) error {
	compiler := jsonschema.NewCompiler()
	if err := compiler.AddResource("schema.json", must(jsonschema.UnmarshalJSON(bytes.NewReader(must(Schema()))))); err != nil {
		t.Fatal(err)
	}
	compiled := must(compiler.Compile("schema.json"))
	return func(text string) error {
		var document any
		if err := yaml.Unmarshal([]byte(text), &document); err != nil {
			t.Fatal(err)
		}
		return compiled.Validate(document)
	}
}

func TestSchemaAndLoaderAcceptRealFiles(t *testing.T) {
	texts := []string{"", siteFile, mixedFile, show(t, siteFile), show(t, mixedFile), "cache: On\nlisten: 80\nlog-level: Warning\nx-a: 1\ncookie-key: a"}
	for _, name := range must(fs.Glob(embeddedPresets, "presets/*")) {
		texts = append(texts, string(must(embeddedPresets.ReadFile(name))))
	}
	manual := append(must(os.ReadFile("../../docs/configuration.md")), must(os.ReadFile("../../docs/rules.md"))...)
	for _, example := range regexp.MustCompile("(?s)```yaml\n(.*?)```").FindAllSubmatch(manual, -1) {
		texts = append(texts, string(example[1]))
	}
	validate := validator(t)
	for _, text := range texts {
		loadText(t, text, "--origin", "a:1")
		if err := validate(text); err != nil {
			t.Errorf("%v in:\n%s", err, text)
		}
	}
}

func TestSchemaRefusesWrongKeysTypesAndWords(t *testing.T) {
	validate := validator(t)
	for _, text := range []string{
		"orign: a", "config: a", "app: joomla", "cache: maybe", "keep: [1]", "routes: [{listen: 80}]", "routes: [{match: {paths: /a}}]",
		"routes: [{routes: [{betta: 1}]}]", "routes: {betta: 1}", "origins: {a: {}}", "origins: {a: {servers: a, cache: off}}", "origins: {a.b: {servers: a}}",
	} {
		if validate(text) == nil {
			t.Errorf("%s is valid", text)
		}
	}
}
