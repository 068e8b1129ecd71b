/* A grant that gives a client its own token for one minute. It compiles as C and as C++. */

#include <stdlib.h>
#include <string.h>

#include "grantry_plugin.h"

static grantry_reply reply_with(const char *json) {
    size_t len = strlen(json);
    grantry_reply reply = {(uint8_t *)malloc(len), len};
    if (reply.ptr) memcpy(reply.ptr, json, len);
    return reply;
}

static void release(grantry_reply reply) { free(reply.ptr); }

/* This plugin keeps no state. A real one would allocate its settings here, and free them in `destroy`. */
static void *create(void) { return malloc(1); }

static void destroy(void *instance) { free(instance); }

static grantry_reply call(void *instance, const grantry_host *host, const char *method,
                          const uint8_t *params, size_t params_len) {
    (void)instance, (void)params, (void)params_len;

    if (strcmp(method, "describe") == 0)
        return reply_with("{\"result\":{\"name\":\"brief\",\"version\":\"1.0.0\","
                          "\"grant_types\":[\"urn:example:brief\"],\"token_formats\":[],\"hooks\":[]}}");
    if (strcmp(method, "configure") == 0) return reply_with("{\"result\":{}}");
    if (strcmp(method, "grant") == 0) {
        const char *line = "{\"level\":\"info\",\"message\":\"allowed a brief token\"}";
        host->free(host->call(host->context, "log", (const uint8_t *)line, strlen(line)));
        return reply_with("{\"result\":{\"allow\":{\"lifetime\":60}}}");
    }
    return reply_with("{\"error\":{\"code\":-32601,\"message\":\"method not found\"}}");
}

const grantry_plugin *grantry_plugin_v1(void) {
    static const grantry_plugin plugin = {sizeof(grantry_plugin), create, call, release, destroy};
    return &plugin;
}
