package grantry

import "errors"

// Decision answers a token request. [Allow] and [Deny] make one.
type Decision interface {
	result() object
	decidesGrant()
}

// ClaimsDecision answers the claims hook. It is [Claims], or comes from [Deny].
type ClaimsDecision interface {
	result() object
	decidesClaims()
}

// Identity is a user from the plugin's own directory, whose sub is "<plugin>:<id>".
type Identity struct {
	ID       string         `json:"id"`
	Username string         `json:"username,omitempty"`
	Roles    []string       `json:"roles,omitempty"`
	Claims   map[string]any `json:"claims,omitempty"`
}

// Attribute is a value that is kept on a grant.
type Attribute struct {
	Name      string `json:"name"`
	Value     string `json:"value"`
	Readonly  bool   `json:"readonly,omitempty"`
	Sensitive bool   `json:"sensitive,omitempty"`
}

// Allowed is the token to issue. It has methods rather than fields, so that an empty list or a zero is never
// mistaken for "no limit".
type Allowed struct{ fields object }

// Allow issues the client's own token, with the requested scopes and its usual audience and lifetime.
func Allow() *Allowed { return &Allowed{object{}} }

// User issues the token for a user that Grantry knows.
func (a *Allowed) User(sub string) *Allowed { return a.set("user", sub) }

// Identity issues the token for a user from the plugin's own directory.
func (a *Allowed) Identity(identity Identity) *Allowed { return a.set("identity", identity) }

// Subject issues the token for a workload, whose sub is "<plugin>:<subject>".
func (a *Allowed) Subject(subject string) *Allowed { return a.set("subject", subject) }

// Scopes narrows the scopes.
func (a *Allowed) Scopes(scopes ...string) *Allowed { return a.set("scopes", list(scopes)) }

// Audience narrows the audience. If the client is allowed none of these, the default audience applies.
func (a *Allowed) Audience(audience ...string) *Allowed { return a.set("audience", list(audience)) }

// Lifetime shortens the token's lifetime.
func (a *Allowed) Lifetime(seconds int64) *Allowed { return a.set("lifetime", seconds) }

// RefreshToken also issues a refresh token, if the client may have one.
func (a *Allowed) RefreshToken() *Allowed { return a.set("refresh_token", true) }

// ParentToken ties the new token to one of Grantry's tokens. The new token ends when the parent expires or is
// revoked.
func (a *Allowed) ParentToken(token string) *Allowed { return a.set("parent_token", token) }

// Attribute stores a value on the grant.
func (a *Allowed) Attribute(attribute Attribute) *Allowed {
	earlier, _ := a.fields["attributes"].([]Attribute)
	return a.set("attributes", append(earlier, attribute))
}

// Claim adds a claim. Protocol claims such as sub and exp cannot be set.
func (a *Allowed) Claim(name string, value any) *Allowed {
	member(a.fields, "claims")[name] = value
	return a
}

// Response adds a field to the token response. It cannot replace a standard one.
func (a *Allowed) Response(name string, value any) *Allowed {
	member(a.fields, "response")[name] = value
	return a
}

func (a *Allowed) set(name string, value any) *Allowed {
	a.fields[name] = value
	return a
}

func (a *Allowed) result() object { return object{"allow": a.fields} }
func (*Allowed) decidesGrant()    {}

// Denied is a refusal. The client sees every field.
type Denied struct{ fields object }

// Deny answers 400, with an OAuth error code such as invalid_grant or one of the plugin's own.
func Deny(code string) *Denied { return &Denied{object{"error": code}} }

// Description sets the error_description.
func (d *Denied) Description(description string) *Denied {
	d.fields["description"] = description
	return d
}

// Response adds a field to the error response. It cannot replace a standard one.
func (d *Denied) Response(name string, value any) *Denied {
	member(d.fields, "response")[name] = value
	return d
}

func (d *Denied) result() object { return object{"deny": d.fields} }
func (*Denied) decidesGrant()    {}
func (*Denied) decidesClaims()   {}

// Claims are what the claims hook adds to a token.
type Claims map[string]any

func (c Claims) result() object {
	if c == nil {
		c = Claims{}
	}
	return object{"claims": c}
}

func (Claims) decidesClaims() {}

// member returns the object in fields[name], and creates it if it is missing.
func member(fields object, name string) object {
	if fields[name] == nil {
		fields[name] = object{}
	}
	return fields[name].(object)
}

// decisionResult turns what a plugin's function returned into the result of the call.
func decisionResult(decision interface{ result() object }, err error) (any, error) {
	if err != nil {
		return nil, err
	}
	if decision == nil {
		return nil, errors.New("the plugin returned neither a decision nor an error")
	}
	return decision.result(), nil
}
