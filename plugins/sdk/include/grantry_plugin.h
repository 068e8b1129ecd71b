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
 * `host`, `method` and `params` are borrowed until the call returns; copy what you keep. A reply belongs to
 * the side that made it: the other side reads it, then passes it once to its maker's `free`.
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
 * MESSAGES TO THE PLUGIN
 *
 * Times are Unix seconds and durations are seconds. CLIENT stands for an authenticated client:
 *
 *     {"client_id": "app", "public": false, "scopes": ["read"], "audience": ["https://api.example"],
 *      "metadata": {...}}
 *
 * "describe"     What the plugin offers. It must cover all that the server's config lists for it.
 *     params     {}
 *     result     {"name": "mine", "version": "1.0.0", "grant_types": ["urn:example:mine"],
 *                 "token_formats": [], "hooks": []}
 *
 * "configure"    Check everything here, and keep secrets out of error messages.
 *     params     {"issuer": "https://auth.example", "settings": {...}, "secrets": {"name": "value"}}
 *     result     {}
 *
 * "grant"        Decide a token request. The client is allowed this grant type and these scopes.
 *     params     {"grant_type": "urn:example:mine", "client": CLIENT,
 *                 "parameters": {"name": "value"},           form fields sent once, less client credentials
 *                 "parameter_lists": {"name": ["a", "b"]},   form fields sent more than once
 *                 "scopes": ["read"],                        as requested, or the client's defaults
 *                 "resources": ["https://api.example"],
 *                 "request": {"id": "...", "ip": "192.0.2.1"}, "now": 1800000000}
 *     result     {"allow": {                                 every field is optional
 *                    "subject": "job-7",                     sub is "<plugin>:job-7"; default: the client
 *                    "scopes": ["read"], "audience": ["https://api.example"], "lifetime": 60,
 *                                                            each cut down to what the client may have
 *                    "claims": {...},                        added to the token, less protocol claims
 *                    "response": {...}}}                     added to the token response
 *     or         {"deny": {                                  answered with status 400
 *                    "error": "invalid_grant",               an OAuth error code, or your own
 *                    "description": "...", "response": {...}}}   both optional
 *     "response" cannot replace a standard field. In "allow", the names "user", "identity", "parent_token"
 *     and "attributes" are reserved, as is "refresh_token": true; they give server_error.
 *
 * "mint"         Write an access token. The server records it, for introspection and revocation.
 *     params     {"format": "mine", "client": CLIENT,
 *                 "claims": {"iss": "...", "sub": "...", "aud": "..." or ["..."], "exp": 1800000060,
 *                            "iat": 1800000000, "jti": "...", "scope": "read", "client_id": "app", ...}}
 *     result     {"token": "..."}     printable ASCII without spaces, and unique ("jti" is random)
 *
 * "public_keys"  Optional.
 *     params     {"format": "mine"}
 *     result     any JSON; it is published at /plugins/{name}/keys/{format}
 *
 * MESSAGES TO THE HOST
 *
 * "log"          Write to the server's log. Any other method is answered with -32601.
 *     params     {"level": "error" | "warn" | "info" | "debug" | "trace", "message": "..."}
 *     result     {}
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

/* The server's services. Use them only during the call that brought them, and only on its thread. */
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
    /* Makes an instance that is not yet configured. Null means failure, even if you keep no state. */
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
