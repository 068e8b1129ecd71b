// Package interop signs in with go-oidc and golang.org/x/oauth2, which are configured with only the issuer.
package interop

import (
	"crypto/rand"
	"errors"
	"reflect"
	"testing"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"
)

type profile struct {
	Subject       string   `json:"sub"`
	Name          string   `json:"name"`
	Email         string   `json:"email"`
	EmailVerified bool     `json:"email_verified"`
	Groups        []string `json:"groups"`
}

var alice = profile{"alice", "Alice Example", "alice@example.com", true, []string{"admin", "staff"}}

type application struct {
	server   *server
	provider *oidc.Provider
	config   oauth2.Config
}

func forEachClient(t *testing.T, test func(*testing.T, *application)) {
	for _, id := range []string{"confidential", "public"} {
		t.Run(id, func(t *testing.T) {
			server := serve(t)
			provider, err := oidc.NewProvider(t.Context(), server.issuer)
			check(t, err)
			config := oauth2.Config{
				ClientID:    id,
				Endpoint:    provider.Endpoint(),
				RedirectURL: redirectURI,
				Scopes:      []string{oidc.ScopeOpenID, oidc.ScopeOfflineAccess, "profile", "email", "groups"},
			}
			if id == "confidential" {
				config.ClientSecret = server.secret(t, "client", id)
			}
			test(t, &application{server, provider, config})
		})
	}
}

func (app *application) code(t *testing.T, options ...oauth2.AuthCodeOption) string {
	t.Helper()
	state := rand.Text()
	query := authorize(t, app.config.AuthCodeURL(state, options...), "alice", app.server.secret(t, "user", "alice"))
	if query.Get("state") != state || !query.Has("code") {
		t.Fatalf("the callback got %v", query)
	}
	return query.Get("code")
}

func (app *application) signIn(t *testing.T, nonce string) *oauth2.Token {
	t.Helper()
	verifier := oauth2.GenerateVerifier()
	code := app.code(t, oidc.Nonce(nonce), oauth2.S256ChallengeOption(verifier))
	token, err := app.config.Exchange(t.Context(), code, oauth2.VerifierOption(verifier))
	check(t, err)
	return token
}

// refresh lets the library find that the token has expired, as it would an hour later.
func (app *application) refresh(t *testing.T, token oauth2.Token) (*oauth2.Token, error) {
	token.Expiry = time.Now().Add(-time.Minute)
	return app.config.TokenSource(t.Context(), &token).Token()
}

func (app *application) verify(t *testing.T, raw string) (*oidc.IDToken, error) {
	return app.provider.Verifier(&oidc.Config{ClientID: app.config.ClientID}).Verify(t.Context(), raw)
}

// expectAlice checks the ID token, its at_hash, and userinfo.
func (app *application) expectAlice(t *testing.T, token *oauth2.Token) *oidc.IDToken {
	t.Helper()
	raw, _ := token.Extra("id_token").(string)
	idToken, err := app.verify(t, raw)
	check(t, err)
	check(t, idToken.VerifyAccessToken(token.AccessToken))
	userinfo, err := app.provider.UserInfo(t.Context(), oauth2.StaticTokenSource(token))
	check(t, err)

	for source, read := range map[string]func(any) error{"the ID token": idToken.Claims, "userinfo": userinfo.Claims} {
		var got profile
		check(t, read(&got))
		if !reflect.DeepEqual(got, alice) {
			t.Errorf("%s has %+v, want %+v", source, got, alice)
		}
	}
	return idToken
}

func expectInvalidGrant(t *testing.T, err error) {
	t.Helper()
	var refusal *oauth2.RetrieveError
	if !errors.As(err, &refusal) || refusal.ErrorCode != "invalid_grant" {
		t.Errorf("got %v, want invalid_grant", err)
	}
}

func TestAUserSignsIn(t *testing.T) {
	forEachClient(t, func(t *testing.T, app *application) {
		nonce := rand.Text()
		token := app.signIn(t, nonce)
		if got := app.expectAlice(t, token).Nonce; got != nonce {
			t.Errorf("the nonce is %q, want %q", got, nonce)
		}
		if left := time.Until(token.Expiry); left < 59*time.Minute || left > time.Hour {
			t.Errorf("the access token has %v left, want an hour", left)
		}
	})
}

func TestAnAccessTokenIsNoIDToken(t *testing.T) {
	forEachClient(t, func(t *testing.T, app *application) {
		if _, err := app.verify(t, app.signIn(t, rand.Text()).AccessToken); err == nil {
			t.Error("it verified")
		}
	})
}

func TestAWrongVerifierIsRefused(t *testing.T) {
	forEachClient(t, func(t *testing.T, app *application) {
		code := app.code(t, oauth2.S256ChallengeOption(oauth2.GenerateVerifier()))
		_, err := app.config.Exchange(t.Context(), code, oauth2.VerifierOption(oauth2.GenerateVerifier()))
		expectInvalidGrant(t, err)
	})
}

func TestEachRefreshRotatesTheToken(t *testing.T) {
	forEachClient(t, func(t *testing.T, app *application) {
		token := app.signIn(t, rand.Text())
		for range 2 {
			next, err := app.refresh(t, *token)
			check(t, err)
			if next.RefreshToken == token.RefreshToken || next.AccessToken == token.AccessToken {
				t.Error("a token stayed the same")
			}
			app.expectAlice(t, next)
			token = next
		}
	})
}

func TestAReplayedRefreshTokenEndsTheGrant(t *testing.T) {
	forEachClient(t, func(t *testing.T, app *application) {
		spent := app.signIn(t, rand.Text())
		successor, err := app.refresh(t, *spent)
		check(t, err)

		_, err = app.refresh(t, *spent)
		expectInvalidGrant(t, err)

		_, err = app.refresh(t, *successor)
		expectInvalidGrant(t, err)
		if _, err := app.provider.UserInfo(t.Context(), oauth2.StaticTokenSource(successor)); err == nil {
			t.Error("userinfo still takes the access token")
		}
	})
}
