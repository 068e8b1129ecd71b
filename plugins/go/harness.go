package grantry

import (
	"encoding/json"
	"errors"
	"strings"
)

// Harness runs a plugin without a server, passing JSON both ways. The plugin's panics reach the test.
// Use it from one goroutine only.
type Harness struct {
	// Now is the time that requests carry. Stored values also expire by it.
	Now int64
	// Users are the users that FindUser and CheckPassword know.
	Users []User
	// Passwords holds the passwords for CheckPassword, by username.
	Passwords map[string]string
	// Services replaces host services by name. By default, no token or JWT is valid.
	Services map[string]func(params map[string]any) (any, error)
	// Logs holds each message that was logged, as "level: message".
	Logs []string

	instance instance
	stored   map[string]storedValue
}

type storedValue struct {
	value  any
	expiry int64
}

// Outcome is the JSON of a grant's decision. One of the two is nil.
type Outcome struct {
	Allow map[string]any
	Deny  map[string]any
}

// NewHarness configures a plugin. The settings are not checked against its SettingsSchema;
// `grantry plugin test` does that.
func NewHarness(plugin Plugin, settings map[string]any, secrets map[string]string) (*Harness, error) {
	h := &Harness{
		Now:       1_800_000_000,
		Passwords: map[string]string{},
		Services:  map[string]func(map[string]any) (any, error){},
		instance:  instance{Plugin: plugin},
		stored:    map[string]storedValue{},
	}
	return h, h.Call("configure", Config{"https://issuer.example", settings, secrets}, new(any))
}

// Call sends a message, and decodes its result.
func (h *Harness) Call(method string, params, result any) error {
	text, err := json.Marshal(params)
	if err != nil {
		return err
	}
	host := &Host{send: h.callHost}
	defer host.end()
	answer, err := h.instance.handle(method, text, host)
	if err != nil {
		return err
	}
	return convert(answer, result)
}

// Grant sends a token request at the time Now. By default it is for the plugin's first grant type, and
// from the client "test".
func (h *Harness) Grant(request GrantRequest) (Outcome, error) {
	if request.GrantType == "" && len(h.instance.GrantTypes) > 0 {
		request.GrantType = h.instance.GrantTypes[0]
	}
	if request.Client.ID == "" {
		request.Client.ID = "test"
	}
	request.Now = h.Now
	var outcome Outcome
	err := h.Call("grant", request, &outcome)
	return outcome, err
}

type serviceParams struct {
	UserQuery
	Level, Message, Password, Key string
	Value                         any
	TTL                           int64
	IfAbsent                      bool `json:"if_absent"`
}

func (h *Harness) callHost(method string, text json.RawMessage) (json.RawMessage, error) {
	if method != "log" && !h.instance.configured {
		return nil, errors.New("refused until the plugin is configured")
	}
	result, err := h.runService(method, text)
	if err != nil {
		return nil, err
	}
	return json.Marshal(result)
}

func (h *Harness) runService(method string, text json.RawMessage) (any, error) {
	if service := h.Services[method]; service != nil {
		var params object
		if err := decode(text, &params); err != nil {
			return nil, err
		}
		return service(params)
	}
	var params serviceParams
	if err := decode(text, &params); err != nil {
		return nil, err
	}
	switch method {
	case "log":
		h.Logs = append(h.Logs, params.Level+": "+params.Message)
		return object{}, nil
	case "inspect_token":
		return object{"active": false}, nil
	case "verify_jwt":
		return Verification{Reason: "the harness trusts no issuer"}, nil
	case "find_user":
		return object{"user": h.find(params.UserQuery)}, nil
	case "check_password":
		if user := h.find(params.UserQuery); user != nil {
			if password, set := h.Passwords[user.Username]; set && password == params.Password {
				return object{"user": user}, nil
			}
		}
		return object{"user": nil}, nil
	case "kv_get", "kv_take", "kv_put", "kv_increment":
		return h.store(method, params)
	}
	return nil, errors.New("method not found")
}

func (h *Harness) find(query UserQuery) *User {
	var found []User
	for _, user := range h.Users {
		if query.Sub != "" && query.Sub == user.Sub ||
			query.Username != "" && strings.EqualFold(query.Username, user.Username) ||
			query.Email != "" && user.Claims["email"] == query.Email && user.Claims["email_verified"] == true {
			found = append(found, user)
		}
	}
	if len(found) != 1 {
		return nil
	}
	return &found[0]
}

func (h *Harness) store(method string, params serviceParams) (any, error) {
	entry := h.stored[params.Key]
	if entry.expiry <= h.Now {
		entry = storedValue{nil, h.Now + params.TTL}
	}
	switch {
	case method == "kv_get":
		return object{"value": entry.value}, nil
	case method == "kv_take":
		delete(h.stored, params.Key)
		return object{"value": entry.value}, nil
	case params.TTL < 1:
		return nil, errors.New("`ttl` must be at least 1")
	case method == "kv_increment":
		var count int64
		if err := convert(entry.value, &count); err != nil {
			return nil, errors.New("the value is not a count")
		}
		h.stored[params.Key] = storedValue{count + 1, entry.expiry}
		return object{"value": count + 1}, nil
	case params.Value == nil:
		return nil, errors.New("null cannot be stored")
	case params.IfAbsent && entry.value != nil:
		return object{"stored": false}, nil
	}
	h.stored[params.Key] = storedValue{params.Value, h.Now + params.TTL}
	return object{"stored": true}, nil
}
