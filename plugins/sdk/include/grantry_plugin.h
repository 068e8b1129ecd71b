/*
 * Grantry's plugin interface, version 1.
 *
 * A plugin is a shared library that defines grantry_plugin_v1() and answers JSON messages:
 *
 *     cc -shared -fPIC -fvisibility=hidden -o libmine.so mine.c
 *
 * Version 1 only grows: by messages, by JSON fields, and by members at the end of a struct that starts with
 * `size`. Ignore the fields you do not know, and answer a message you do not know with code -32601.
 *
 * ORDER OF CALLS
 *
 *     create, "describe", "configure" (once), any other messages, destroy
 *
 * destroy may follow any step, and comes after the instance's last call has returned. On a reload the new
 * instance is configured while the old one still serves, so keep state in the instance, not in globals.
 * The library is never unloaded.
 *
 * THREADS
 *
 * After "configure", many threads call one instance at once. Any function may run on any thread. A call may
 * block, but a deadline only ends the server's wait: the call keeps its thread until it returns. No C++
 * exception or longjmp may leave a function of yours, and a crash in one ends the server.
 *
 * OWNERSHIP
 *
 * `host`, `method` and `params` are borrowed until the call returns; copy what you keep. A reply is freed by
 * the side that allocated it: the receiver reads it, then passes it once to the sender's `free`.
 *
 * REPLIES
 *
 *     {"result": ...}    or    {"error": {"code": -32603, "message": "for the operator"}}
 *
 * The codes are JSON-RPC's: -32700 not JSON, -32600 invalid request, -32601 no such method, -32602 invalid
 * params, -32603 internal error. An error from "describe" or "configure" fails the reload. While a token is
 * being issued, an error, or a null, malformed or oversized reply (1 MiB by default), gives the client
 * 500 server_error. To refuse a token, send the result "deny" instead.
 *
 * NOTATION
 *
 * Times are Unix seconds and durations are seconds. A field marked ? is optional.
 *
 *     CLIENT     {client_id, public, scopes: [], audience: [], metadata: {}}    already authenticated
 *     USER       {sub, username, roles: [], claims: {}}
 *     ATTRIBUTE  {name, value, readonly?, sensitive?}                           the value is a string
 *     DENY       {error, description?, response?: {}}
 *                Answered with status 400. `error` is an OAuth error code or your own; `response` adds fields.
 *
 * MESSAGES TO THE PLUGIN
 *
 * "describe"     {} -> {name, version, grant_types: [], token_formats: [], hooks: [], settings_schema?}
 *     The result must offer everything that the server's config lists for this plugin. The only hook is
 *     "claims". Before "configure", the server validates the settings against settings_schema: a JSON Schema,
 *     2020-12 by default, with no remote references.
 *
 * "configure"    {issuer, settings: {}, secrets: {name: value}} -> {}
 *     The result may have settings_errors: a list of messages about settings that the instance has left out.
 *     They fail a reload. A server that is starting has no earlier instance, and uses this one despite them.
 *     Check everything here, and keep secrets out of error messages.
 *
 * "grant"        {grant_type, client: CLIENT, parameters: {name: value}, parameter_lists: {name: [value]},
 *                 scopes: [], resources: [], request: {id, ip}, now} -> {allow: {...}} or {deny: DENY}
 *     Form fields sent once are in `parameters`, repeated ones in `parameter_lists`, client credentials in
 *     neither. The client is allowed the grant type, `resources` and `scopes` (as requested, or its defaults).
 *     Every field of `allow` is optional; an empty one issues the client's own token.
 *
 *     user           The sub of a user that the server knows. Give at most one of these first three.
 *     identity       {id, username?, roles?, claims?}: a user of your own, whose sub is "<plugin>:<id>".
 *                    The role "admin" is dropped.
 *     subject        A workload, whose sub is "<plugin>:<subject>". Like `id`: 1 to 255 bytes, no control
 *                    characters.
 *     scopes, audience, lifetime
 *                    By default the request's `scopes` and `resources`, and the client's lifetime. The server
 *                    limits each to what the client is allowed. If no audience remains, the default applies.
 *     claims         Added to the token and kept across refreshes, except the protocol claims: iss, sub, aud,
 *                    exp, iat, nbf, jti, scope, client_id and cnf.
 *     refresh_token  true issues one, if the client may have one.
 *     attributes     [ATTRIBUTE], kept on the grant.
 *     parent_token   An access or refresh token. The new token ends when the parent expires or is revoked, and
 *                    has the parent's sub by default. The parent's claims are not copied, and its scopes do
 *                    not limit the new token's.
 *     response       Added to the token response. It cannot replace a standard field.
 *
 * "mint"         {format, client: CLIENT, claims: {iss, sub, aud, exp, iat, jti, scope, ...}} -> {token}
 *     The token is printable ASCII without spaces, and unique (`jti` is random). `aud` is a string or a list.
 *     The server records the token, for introspection and revocation.
 *
 * "public_keys"  {format} -> any JSON, published at /plugins/{name}/keys/{format}. Optional.
 *
 * "claims"       {grant_type, client: CLIENT, subject, user?: USER, attributes: [ATTRIBUTE], scopes: [],
 *                 claims: {}} -> {claims: {}} to add, or {deny: DENY}
 *     Sent before every access token, also on a refresh. `subject` and `claims` are the token's so far.
 *
 * MESSAGES TO THE HOST
 *
 * During "describe" and "configure", only "log" works. An error means that the service failed; a negative
 * answer, such as an unknown user, is a result. After an error, reply with that same error and code.
 *
 * "log"             {level: "error" | "warn" | "info" | "debug" | "trace", message} -> {}
 * "inspect_token"   {token} -> {active: false}, or {active: true, token_type: "Bearer" | "refresh_token", iss,
 *                   sub, aud, exp, iat, jti, client_id, scope?, user?: USER, ...other claims}
 *     The lookup does not count against a token's usage limit. An ID token is inactive.
 * "verify_jwt"      {token, issuer, audience, jwks_uri?, jwks?, ca_file?, bearer_file?}
 *                   -> {valid: true, claims} or {valid: false, reason}
 *     Checks an asymmetric signature, iss, aud (any one of a string or a list), a required exp, nbf and iat,
 *     with 60 s of skew. Keys are discovered and cached. Files are relative to the config file.
 * "check_password"  {username, password} -> {user: USER or null}; null too when throttled, like a login
 * "find_user"       {sub}, {username} or {email} (verified and unique) -> {user: USER or null}
 * "kv_get"          {key} -> {value}, null if absent. The store is this plugin's, shared by all replicas.
 * "kv_take"         {key} -> {value}, removed atomically
 * "kv_put"          {key, value, ttl, if_absent?} -> {stored}; any JSON but null, and a whole ttl of 1 or more
 * "kv_increment"    {key, ttl} -> {value}, atomically; the ttl counts from the first increment
 */

#ifndef GRANTRY_PLUGIN_H
#define GRANTRY_PLUGIN_H

#include <stddef.h>
#include <stdint.h>

#if defined(_WIN32)
#define GRANTRY_EXPORT __declspec(dllexport)
#elif defined(__GNUC__)
#define GRANTRY_EXPORT __attribute__((visibility("default")))
#else
#define GRANTRY_EXPORT
#endif

#ifdef __cplusplus
extern "C" {
#endif

/* `len` bytes of UTF-8 JSON, with no NUL counted or needed. A null `ptr` means that the call failed. */
typedef struct {
    uint8_t *ptr;
    size_t len;
} grantry_reply;

/* The server's services. Use them only during the call that received them, and only on its thread. */
typedef struct {
    /* The server's sizeof(grantry_host). Read no member that lies beyond it. */
    size_t size;
    /* The first argument of `call`. */
    void *context;
    /* Sends a message to the host. `method` is NUL-terminated; `params` is UTF-8 JSON. */
    grantry_reply (*call)(void *context, const char *method, const uint8_t *params, size_t params_len);
    /* Releases a reply from `call` above. */
    void (*free)(grantry_reply reply);
} grantry_host;

/* The plugin's functions. None may be null. */
typedef struct {
    /* Set to sizeof(grantry_plugin). */
    size_t size;
    /* Makes an instance that is not yet configured. It may be null if you keep no state. */
    void *(*create)(void);
    /* Answers a message. `method` is NUL-terminated; `params` is UTF-8 JSON and is NOT NUL-terminated. */
    grantry_reply (*call)(void *instance, const grantry_host *host, const char *method,
                          const uint8_t *params, size_t params_len);
    /* Releases a reply from `call` above. Do nothing if its `ptr` is null. */
    void (*free)(grantry_reply reply);
    /* Releases an instance. */
    void (*destroy)(void *instance);
} grantry_plugin;

/* Define this. The table that it returns must stay valid and unchanged for the life of the process. */
GRANTRY_EXPORT const grantry_plugin *grantry_plugin_v1(void);

#ifdef __cplusplus
}
#endif

#endif /* GRANTRY_PLUGIN_H */
