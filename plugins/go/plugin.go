// SPDX-License-Identifier: Apache-2.0

// Package grantry writes plugins for the Grantry OAuth 2.0 server: fill in a [Plugin], and pass it to
// [Serve]. Test it with a [Harness], which needs no server.
//
// Times are Unix seconds, and durations are seconds. A number in free-form JSON is a [json.Number].
package grantry

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
)

// Plugin is what a plugin offers. Leave out the functions that it does not need.
//
// An error or a panic fails one request with 500 and is logged, so keep secrets out of it. Each worker
// process makes one call at a time and has its own memory; keep shared state in the [Host].
type Plugin struct {
	Name         string
	Version      string
	GrantTypes   []string
	TokenFormats []string
	// SettingsSchema is a JSON Schema, against which the server checks the settings before Configure.
	SettingsSchema string

	// Configure runs once, before the others. An error fails the reload.
	Configure func(Config, *Host) error
	// Grant decides a token request, with [Allow] or [Deny].
	Grant func(GrantRequest, *Host) (Decision, error)
	// Mint writes an access token: printable ASCII without spaces, and unique to the claims.
	Mint func(MintRequest, *Host) (string, error)
	// PublicKeys returns the JSON that is served at /plugins/{name}/keys/{format}.
	PublicKeys func(format string, host *Host) (any, error)
	// Claims runs before an access token is issued, and answers with [Claims] to add or with [Deny].
	Claims func(ClaimsRequest, *Host) (ClaimsDecision, error)
}

type object = map[string]any

// rpcError is a JSON-RPC error.
type rpcError struct {
	Code    int    `json:"code"`
	Message string `json:"message"`
}

const (
	codeParse          = -32700
	codeInvalidRequest = -32600
	codeMethodNotFound = -32601
	codeInvalidParams  = -32602
	codeInternal       = -32603
)

func (e *rpcError) Error() string { return e.Message }

// instance routes a message to the plugin's typed function.
type instance struct {
	Plugin
	configured bool
}

func (i *instance) handle(method string, params []byte, host *Host) (any, error) {
	switch {
	case method == "describe":
		return i.describe()
	case method == "configure":
		return object{}, i.configure(params, host)
	case method == "grant" && i.Grant != nil:
		var request GrantRequest
		if err := i.parseRequest(params, &request, "grant_type", "client", "now"); err != nil {
			return nil, err
		}
		return decisionResult(i.Grant(request, host))
	case method == "claims" && i.Claims != nil:
		var request ClaimsRequest
		if err := i.parseRequest(params, &request, "grant_type", "client", "subject"); err != nil {
			return nil, err
		}
		return decisionResult(i.Claims(request, host))
	case method == "mint" && i.Mint != nil:
		var request MintRequest
		if err := i.parseRequest(params, &request, "format", "claims", "client"); err != nil {
			return nil, err
		}
		token, err := i.Mint(request, host)
		return object{"token": token}, err
	case method == "public_keys" && i.PublicKeys != nil:
		var request struct{ Format string }
		if err := i.parseRequest(params, &request, "format"); err != nil {
			return nil, err
		}
		return i.PublicKeys(request.Format, host)
	}
	return nil, &rpcError{codeMethodNotFound, "method not found: " + method}
}

func (i *instance) describe() (any, error) {
	description := object{
		"name":          i.Name,
		"version":       i.Version,
		"grant_types":   list(i.GrantTypes),
		"token_formats": list(i.TokenFormats),
		"hooks":         []string{},
	}
	if i.Claims != nil {
		description["hooks"] = []string{"claims"}
	}
	if i.SettingsSchema != "" {
		var schema json.RawMessage
		if err := json.Unmarshal([]byte(i.SettingsSchema), &schema); err != nil {
			return nil, fmt.Errorf("SettingsSchema is not JSON: %w", err)
		}
		description["settings_schema"] = schema
	}
	return description, nil
}

func (i *instance) configure(params []byte, host *Host) error {
	if i.configured {
		return &rpcError{codeInvalidRequest, "this instance is already configured"}
	}
	var config Config
	err := parse(params, &config, "issuer")
	if err == nil && i.Configure != nil {
		err = i.Configure(config, host)
	}
	i.configured = err == nil
	return err
}

// parseRequest parses the params of a message that is only valid after configure.
func (i *instance) parseRequest(params []byte, into any, required ...string) error {
	if !i.configured {
		return &rpcError{codeInvalidRequest, "the plugin is not configured yet"}
	}
	return parse(params, into, required...)
}

// parse decodes params. Its error names the invalid field but never the value, which may be a password.
func parse(params []byte, into any, required ...string) error {
	var fields map[string]json.RawMessage
	if json.Unmarshal(params, &fields) != nil {
		return &rpcError{codeInvalidParams, "the params must be an object"}
	}
	for _, name := range required {
		if value := fields[name]; value == nil || string(value) == "null" {
			return &rpcError{codeInvalidParams, "invalid params: `" + name + "` is missing"}
		}
	}
	err := decode(params, into)
	var mismatch *json.UnmarshalTypeError
	if errors.As(err, &mismatch) {
		return &rpcError{codeInvalidParams, "invalid params: `" + mismatch.Field + "` has the wrong type"}
	}
	return err
}

// decode keeps numbers as they are written; a float64 would change a large one.
func decode(text []byte, into any) error {
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	return decoder.Decode(into)
}

// list copies items into a slice that is never nil, so that JSON has [] and not null.
func list(items []string) []string { return append([]string{}, items...) }
