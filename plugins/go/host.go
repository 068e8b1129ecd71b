package grantry

import (
	"encoding/json"
	"errors"
	"fmt"
	"sync"
)

// Host provides the server's services during one call. Only Log works during Configure.
type Host struct {
	mutex sync.Mutex
	send  func(method string, params json.RawMessage) (json.RawMessage, error)
}

// end disables the host when its call returns. Otherwise a goroutine that outlives the call could read the
// next request as its reply.
func (h *Host) end() {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	h.send = nil
}

// Call calls a service by name, and decodes its result.
func (h *Host) Call(method string, params, result any) error {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	if h.send == nil {
		return errors.New(method + ": the host was used after its call had ended")
	}
	text, err := json.Marshal(params)
	if err == nil {
		text, err = h.send(method, text)
	}
	if err == nil {
		err = decode(text, result)
	}
	if err != nil {
		return fmt.Errorf("%s: %v", method, err)
	}
	return nil
}

// Log writes to the server's log, at the level error, warn, info, debug or trace. A message that cannot
// be logged is lost.
func (h *Host) Log(level, message string) {
	_ = h.Call("log", object{"level": level, "message": message}, new(any))
}

// Introspection is what the server knows of a token. Check Active first.
type Introspection struct {
	Active bool
	User   *User
	// Fields is the whole RFC 7662 result.
	Fields map[string]any
}

// InspectToken looks up one of Grantry's tokens.
func (h *Host) InspectToken(token string) (Introspection, error) {
	var result Introspection
	if err := h.Call("inspect_token", object{"token": token}, &result.Fields); err != nil {
		return result, err
	}
	// Decoding into the struct would also take a token's own claim named "Active" or "USER".
	result.Active = result.Fields["active"] == true
	err := convert(result.Fields["user"], &result.User)
	return result, err
}

// Trust says whose JWTs to accept. Without JWKSURI or JWKS, the issuer's keys are discovered.
type Trust struct {
	Issuer     string         `json:"issuer"`
	Audience   []string       `json:"audience"`
	JWKSURI    string         `json:"jwks_uri,omitempty"`
	JWKS       map[string]any `json:"jwks,omitempty"`
	CAFile     string         `json:"ca_file,omitempty"`
	BearerFile string         `json:"bearer_file,omitempty"`
}

// Verification is the verdict on a JWT: its Claims if it is Valid, or else a Reason.
type Verification struct {
	Valid  bool           `json:"valid"`
	Claims map[string]any `json:"claims"`
	Reason string         `json:"reason"`
}

// VerifyJWT verifies another issuer's JWT. An invalid JWT is not an error, so check Valid.
func (h *Host) VerifyJWT(token string, trust Trust) (Verification, error) {
	params := struct {
		Token string `json:"token"`
		Trust
	}{token, trust}
	var result Verification
	err := h.Call("verify_jwt", params, &result)
	return result, err
}

// CheckPassword returns the local user if the password is correct, or else nil. Attempts are throttled as
// logins are.
func (h *Host) CheckPassword(username, password string) (*User, error) {
	return h.user("check_password", object{"username": username, "password": password})
}

// UserQuery names a user by exactly one field. An Email must be verified and unique.
type UserQuery struct {
	Sub      string `json:"sub,omitempty"`
	Username string `json:"username,omitempty"`
	Email    string `json:"email,omitempty"`
}

// FindUser returns a user, or nil. An empty query finds nobody.
func (h *Host) FindUser(query UserQuery) (*User, error) {
	if query == (UserQuery{}) {
		return nil, nil
	}
	return h.user("find_user", query)
}

func (h *Host) user(method string, params any) (*User, error) {
	var result struct{ User *User }
	err := h.Call(method, params, &result)
	return result.User, err
}

// KVGet decodes a stored value, and says whether there was one. Values are private to the plugin, and
// shared by all replicas.
func (h *Host) KVGet(key string, into any) (bool, error) { return h.value("kv_get", key, into) }

// KVTake is like KVGet, but also removes the value. Of several concurrent callers, only one gets it.
func (h *Host) KVTake(key string, into any) (bool, error) { return h.value("kv_take", key, into) }

func (h *Host) value(method, key string, into any) (bool, error) {
	var result struct{ Value *json.RawMessage }
	if err := h.Call(method, object{"key": key}, &result); err != nil || result.Value == nil {
		return false, err
	}
	err := decode(*result.Value, into)
	return err == nil, err
}

// KVPut stores any JSON except null for ttl seconds.
func (h *Host) KVPut(key string, value any, ttl int64) error {
	return h.Call("kv_put", object{"key": key, "value": value, "ttl": ttl}, new(any))
}

// KVPutIfAbsent is like KVPut, but changes nothing if the key has a value. It reports whether it stored.
func (h *Host) KVPutIfAbsent(key string, value any, ttl int64) (bool, error) {
	var result struct{ Stored bool }
	err := h.Call("kv_put", object{"key": key, "value": value, "ttl": ttl, "if_absent": true}, &result)
	return result.Stored, err
}

// KVIncrement adds one atomically, and returns the count. The ttl counts from the first increment.
func (h *Host) KVIncrement(key string, ttl int64) (int64, error) {
	var result struct{ Value int64 }
	err := h.Call("kv_increment", object{"key": key, "ttl": ttl}, &result)
	return result.Value, err
}

// convert passes a value through JSON.
func convert(value, into any) error {
	text, err := json.Marshal(value)
	if err != nil {
		return err
	}
	return decode(text, into)
}
