// A plugin that uses the messages and host services that no example uses. probe.py does the same.
package main

import (
	"fmt"

	"grantry"
)

var config grantry.Config

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func grant(request grantry.GrantRequest, host *grantry.Host) (grantry.Decision, error) {
	token := request.Parameters["token"]
	if token == "" {
		if user := must(host.CheckPassword("alice", request.Parameters["password"])); user != nil {
			return grantry.Allow().User(user.Sub), nil
		}
		return grantry.Deny("wrong_password").Response("hint", 1), nil
	}
	trust := grantry.Trust{Issuer: config.Issuer, Audience: []string{"https://api.example.com"}}
	verdict := must(host.VerifyJWT(token, trust))
	if !verdict.Valid {
		return grantry.Deny("invalid_grant").Description(verdict.Reason), nil
	}
	first := must(host.KVPutIfAbsent(verdict.Claims["jti"].(string), true, 60))
	email := must(host.InspectToken(token)).User.Claims["email"].(string)
	found := must(host.FindUser(grantry.UserQuery{Email: email}))
	return grantry.Allow().ParentToken(token).Response("first", first).Response("found", found.Sub), nil
}

func main() {
	grantry.Serve(grantry.Plugin{
		Name: "probe", Version: "1", GrantTypes: []string{"probe"}, TokenFormats: []string{"probe"},
		Configure: func(given grantry.Config, host *grantry.Host) error {
			config = given
			host.Log("info", "the probe is configured")
			return nil
		},
		Grant: grant,
		Claims: func(request grantry.ClaimsRequest, _ *grantry.Host) (grantry.ClaimsDecision, error) {
			if request.User == nil {
				return grantry.Claims{"hooked": "nobody"}, nil
			}
			return grantry.Claims{"hooked": request.User.Username}, nil
		},
		Mint: func(request grantry.MintRequest, _ *grantry.Host) (string, error) {
			return fmt.Sprintf("%s.%s.%s", request.Format, request.Claims["hooked"], request.Claims["jti"]), nil
		},
		PublicKeys: func(format string, _ *grantry.Host) (any, error) {
			return map[string]bool{format: config.Secrets["key"] != ""}, nil
		},
	})
}
