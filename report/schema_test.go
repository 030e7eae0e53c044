package report

import (
	"encoding/json"
	"flag"
	"os"
	"reflect"
	"slices"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/jsonschema-go/jsonschema"

	"github.com/bufferfit/bufferfit/advise"
	"github.com/bufferfit/bufferfit/model"
)

var update = flag.Bool("update", false, "write report.schema.json and the golden files anew")

func golden(t *testing.T, path string, got []byte) {
	t.Helper()
	if *update {
		if err := os.WriteFile(path, got, 0o666); err != nil {
			t.Fatal(err)
		}
	}
	want, err := os.ReadFile(path)
	if diff := cmp.Diff(string(want), string(got)); err != nil || diff != "" {
		t.Errorf("%s is out of date (%v); if the change is meant, run: go test ./report -update\n%s", path, err, diff)
	}
}

// loosen lets reports of the same format be read across releases: a reader
// passes over keys that it does not know, and no key becomes required later.
func loosen(s, published *jsonschema.Schema) {
	if s == nil {
		return
	}
	if s.Properties != nil {
		s.AdditionalProperties = nil
	}
	if published != nil {
		s.Required = slices.DeleteFunc(s.Required, func(key string) bool { return !slices.Contains(published.Required, key) })
	} else {
		published = &jsonschema.Schema{}
	}
	for key, property := range s.Properties {
		loosen(property, published.Properties[key])
	}
	loosen(s.Items, published.Items)
}

func TestSchemaMatchesTheTypes(t *testing.T) {
	s, err := jsonschema.For[advise.Result](&jsonschema.ForOptions{TypeSchemas: map[reflect.Type]*jsonschema.Schema{
		reflect.TypeFor[model.Model]():    {Type: "object", Description: "The same as a model file.", Required: []string{"arrivals"}},
		reflect.TypeFor[advise.Trust]():   {Type: "string", Enum: []any{advise.Good, advise.Weak, advise.Poor}},
		reflect.TypeFor[advise.Action]():  {Type: "string", Enum: []any{advise.Keep, advise.Resize, advise.Upgrade, advise.CaptureAgain}},
		reflect.TypeFor[advise.Verdict](): {Type: "string", Enum: []any{advise.SetBuffer, advise.AddCapacity}},
	}})
	if err != nil {
		t.Fatal(err)
	}
	var published *jsonschema.Schema
	if err := json.Unmarshal(schemaJSON, &published); err != nil {
		t.Fatal(err)
	}
	loosen(s, published)
	s.Schema, s.Title = "https://json-schema.org/draft/2020-12/schema", "bufferfit's report.json"
	s.Description = "Sizes are bytes on the wire, and a buffer of packets includes the one in service. " +
		"The Go type advise.Result explains each key."
	top := s.Properties
	top["format"].Const, top["loss_target"].ExclusiveMaximum = new(any(advise.Format)), new(1.0)
	top["loss_target"].Minimum = new(0.0)
	queue, advised := top["queue"].Properties, top["recommendation"].Properties
	for _, positive := range []*jsonschema.Schema{
		top["rate_bps"], top["load"], queue["packets"], queue["duration_s"], queue["longest_packet_bytes"], advised["packets"], advised["bytes"],
	} {
		positive.ExclusiveMinimum = new(0.0)
	}
	text, err := json.MarshalIndent(s, "", "  ")
	if err != nil {
		t.Fatal(err)
	}
	golden(t, "report.schema.json", append(text, '\n'))
}
