package grantry

import (
	"fmt"
	"testing"
)

func newHost() (*Harness, *Host) {
	harness := must(NewHarness(Plugin{}, nil, nil))
	return harness, &Host{send: harness.callHost}
}

func TestOnlyLogWorksDuringConfigure(t *testing.T) {
	harness, err := NewHarness(Plugin{Configure: func(_ Config, host *Host) error {
		host.Log("warn", "careful")
		return host.KVPut("key", 1, 5)
	}}, nil, nil)
	same(t, harness.Logs, []string{"warn: careful"})
	same(t, fmt.Sprint(err), "kv_put: refused until the plugin is configured")
}

func TestUsers(t *testing.T) {
	harness, host := newHost()
	alice := User{"1", "alice", []string{"staff"}, object{"email": "a@example.com", "email_verified": true}}
	harness.Users = []User{alice, {Sub: "2", Username: "bob", Claims: object{"email": "b@example.com"}}}
	harness.Passwords["alice"] = "right"
	var nobody *User
	for _, query := range []UserQuery{{Sub: "1"}, {Username: "Alice"}, {Email: "a@example.com"}} {
		same(t, must(host.FindUser(query)), &alice)
	}
	same(t, must(host.FindUser(UserQuery{Email: "b@example.com"})), nobody)
	same(t, must(host.FindUser(UserQuery{})), nobody)
	same(t, must(host.CheckPassword("alice", "right")), &alice)
	same(t, must(host.CheckPassword("alice", "wrong")), nobody)
	same(t, must(host.CheckPassword("bob", "")), nobody)
}

func TestInspectToken(t *testing.T) {
	harness, host := newHost()
	same(t, must(host.InspectToken("t")).Active, false)
	harness.Services["inspect_token"] = func(params object) (any, error) {
		return object{"active": true, "jti": params["token"], "user": User{Sub: "1"}}, nil
	}
	token := must(host.InspectToken("t"))
	same(t, []any{token.Active, token.User.Sub, token.Fields["jti"]}, []any{true, "1", "t"})
}

func TestVerifyJWTSendsWhatItIsGiven(t *testing.T) {
	harness, host := newHost()
	trust := Trust{Issuer: "i", Audience: []string{"a"}, JWKSURI: "u", CAFile: "c", BearerFile: "b"}
	same(t, must(host.VerifyJWT("t", trust)).Valid, false)
	harness.Services["verify_jwt"] = func(params object) (any, error) {
		return object{"valid": true, "claims": params}, nil
	}
	sent := object{"token": "t", "issuer": "i", "audience": []any{"a"}, "jwks_uri": "u", "ca_file": "c", "bearer_file": "b"}
	same(t, must(host.VerifyJWT("t", trust)), Verification{Valid: true, Claims: sent})
}

func TestAValueIsTakenOnce(t *testing.T) {
	_, host := newHost()
	var value string
	same(t, must(host.KVPutIfAbsent("key", "first", 5)), true)
	same(t, must(host.KVPutIfAbsent("key", "second", 5)), false)
	same(t, []any{must(host.KVGet("key", &value)), value}, []any{true, "first"})
	same(t, host.KVPut("key", "third", 5), nil)
	same(t, []any{must(host.KVTake("key", &value)), value}, []any{true, "third"})
	same(t, must(host.KVTake("key", &value)), false)
}

func TestACountExpiresFromItsFirst(t *testing.T) {
	harness, host := newHost()
	for _, want := range []int64{1, 2, 1} {
		same(t, must(host.KVIncrement("key", 5)), want)
		harness.Now += 3
	}
}

func TestWhatTheServerWouldNotStoreIsRefused(t *testing.T) {
	_, host := newHost()
	same(t, fmt.Sprint(host.KVPut("key", nil, 5)), "kv_put: null cannot be stored")
	same(t, fmt.Sprint(host.KVPut("key", 1, 0)), "kv_put: `ttl` must be at least 1")
}
