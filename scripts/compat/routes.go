package main

import (
	"context"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/getkin/kin-openapi/openapi3"

	"github.com/coincide-bft/coincide/scripts/internal/release"
)

// descriptionPath is the API's description. Package node's tests hold the server to it.
const descriptionPath = "internal/httpapi/openapi.json"

func compareRoutes(_ context.Context, released, current release.Version) ([]string, error) {
	was, err := loadRoutes(released.Source)
	if err != nil {
		return nil, err
	}
	now, err := loadRoutes(current.Source)
	if err != nil {
		return nil, err
	}
	breaks := was.offers.without(now.offers, "gone")
	for demand, owner := range now.demands {
		if _, old := was.demands[demand]; !old && was.offers[owner] {
			breaks = append(breaks, "newly required: "+demand)
		}
	}
	slices.Sort(breaks)
	return breaks, nil
}

// routes is an OpenAPI description with its references resolved, so that a schema may be renamed.
type routes struct {
	offers  facts
	demands map[string]string // what a request must have, and the offer that this is part of
}

func loadRoutes(source string) (routes, error) {
	r := routes{facts{}, map[string]string{}}
	path := filepath.Join(source, descriptionPath)
	doc, err := openapi3.NewLoader().LoadFromFile(path)
	if err != nil {
		return r, fmt.Errorf("%s: %w", path, err)
	}
	if doc.Paths.Len() == 0 {
		return r, fmt.Errorf("%s describes no route", path)
	}
	for route, item := range doc.Paths.Map() {
		for method, op := range item.Operations() {
			r.addOperation(method+" "+route, op, slices.Concat(item.Parameters, op.Parameters))
		}
	}
	return r, nil
}

func (r routes) addOperation(name string, op *openapi3.Operation, parameters openapi3.Parameters) {
	r.offers[name] = true
	for _, p := range parameters {
		at := fmt.Sprintf("%s %s parameter %s", name, p.Value.In, p.Value.Name)
		if r.addSchema(at, request, p.Value.Schema, nil); p.Value.Required {
			r.demands[at] = name
		}
	}
	if body := op.RequestBody; body != nil {
		for kind, media := range body.Value.Content {
			r.addSchema(name+" request "+kind+" ", request, media.Schema, nil)
		}
		if body.Value.Required {
			r.demands[name+" request body"] = name
		}
	}
	for status, response := range op.Responses.Map() {
		at := name + " answer " + status
		r.offers[at] = true
		for header, h := range response.Value.Headers {
			r.addSchema(at+" header "+header, answer, h.Value.Schema, nil)
		}
		for kind, media := range response.Value.Content {
			r.addSchema(at+" "+kind+" ", answer, media.Schema, nil)
		}
	}
}

// A direction says who must supply a required key.
type direction int

const (
	request direction = iota
	answer
)

// addSchema adds a value and all within it. The schemas around it end a recursion.
func (r routes) addSchema(at string, d direction, ref *openapi3.SchemaRef, around []*openapi3.Schema) {
	name := strings.TrimSpace(at)
	r.offers[name] = true
	if ref == nil || slices.Contains(around, ref.Value) {
		return
	}
	s := ref.Value
	around = append(slices.Clip(around), s)
	for _, kind := range s.Type.Slice() {
		r.offers[strings.TrimSpace(name+" as "+kind+" "+s.Format)] = true
	}
	for _, value := range s.Enum {
		r.offers[fmt.Sprintf("%s = %v", name, value)] = true
	}
	for _, key := range s.Required {
		if d == answer {
			r.offers[at+"."+key+" in every answer"] = true
		} else {
			r.demands[at+"."+key] = name
		}
	}
	for key, property := range s.Properties {
		r.addSchema(at+"."+key, d, property, around)
	}
	if s.Items != nil {
		r.addSchema(at+"[]", d, s.Items, around)
	}
	if values := s.AdditionalProperties.Schema; values != nil {
		r.addSchema(at+".*", d, values, around)
	}
	for _, part := range slices.Concat(s.AllOf, s.AnyOf, s.OneOf) {
		r.addSchema(at, d, part, around)
	}
}
