package grantry

import (
	"bytes"
	"encoding/json"
	"fmt"
)

// Config is the plugin's part of the server's config. Printing it does not show the secrets.
type Config struct {
	Issuer   string            `json:"issuer"`
	Settings map[string]any    `json:"settings"`
	Secrets  map[string]string `json:"secrets"`
}

// ParseSettings reads the settings into a struct of the plugin's own. An unknown setting is an error.
func (c Config) ParseSettings(into any) error {
	text, err := json.Marshal(c.Settings)
	if err == nil {
		decoder := json.NewDecoder(bytes.NewReader(text))
		decoder.UseNumber()
		decoder.DisallowUnknownFields()
		err = decoder.Decode(into)
	}
	if err != nil {
		return &rpcError{codeInvalidParams, "invalid settings: " + err.Error()}
	}
	return nil
}

func (c Config) String() string { return fmt.Sprintf("config for %s with %v", c.Issuer, c.Settings) }

// Client is an authenticated client, with the scopes and audiences that it is allowed.
type Client struct {
	ID string `json:"client_id"`
	// Public means that it has no credential, so that anyone can use its id.
	Public   bool           `json:"public"`
	Scopes   []string       `json:"scopes"`
	Audience []string       `json:"audience"`
	Metadata map[string]any `json:"metadata"`
}

// User is a user that Grantry knows.
type User struct {
	Sub      string         `json:"sub"`
	Username string         `json:"username"`
	Roles    []string       `json:"roles"`
	Claims   map[string]any `json:"claims"`
}

// GrantRequest is a token request from a client that is allowed this grant type and these scopes.
// Printing it does not show the parameters, which are often credentials.
type GrantRequest struct {
	GrantType string `json:"grant_type"`
	Client    Client `json:"client"`
	// Parameters holds the form fields that were sent once. Treat an empty one as absent (RFC 6749, 3.2).
	Parameters map[string]string `json:"parameters"`
	// ParameterLists holds the form fields that were sent more than once.
	ParameterLists map[string][]string `json:"parameter_lists"`
	Scopes         []string            `json:"scopes"`
	Resources      []string            `json:"resources"`
	Request        RequestInfo         `json:"request"`
	Now            int64               `json:"now"`
}

func (r GrantRequest) String() string {
	return fmt.Sprintf("request %q of client %q for %q", r.Request.ID, r.Client.ID, r.GrantType)
}

// RequestInfo says where a token request came from. IP is empty if the server does not know it.
type RequestInfo struct {
	ID string `json:"id"`
	IP string `json:"ip"`
}

// MintRequest asks for an access token. The claims include a random jti.
type MintRequest struct {
	Format string         `json:"format"`
	Claims map[string]any `json:"claims"`
	Client Client         `json:"client"`
}

// ClaimsRequest is an access token that is about to be issued.
type ClaimsRequest struct {
	GrantType string `json:"grant_type"`
	Client    Client `json:"client"`
	Subject   string `json:"subject"`
	// User is nil for a client's or a workload's token.
	User       *User          `json:"user"`
	Attributes []Attribute    `json:"attributes"`
	Scopes     []string       `json:"scopes"`
	Claims     map[string]any `json:"claims"`
}
