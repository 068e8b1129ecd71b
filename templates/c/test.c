/* Calls the plugin as the server would. It uses no host service, so it gets no host. */

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "grantry_plugin.h"

static void *instance;
static int failures;

static void expect_cut(const char *method, const char *params, size_t len, const char *wanted) {
    /* The copy has no trailing NUL, so that a sanitizer sees any read past the end. */
    uint8_t *exact = malloc(len);
    if (!exact) abort();
    memcpy(exact, params, len);
    grantry_reply reply = grantry_plugin_v1()->call(instance, NULL, method, exact, len);
    char text[1024] = "";
    if (reply.ptr) snprintf(text, sizeof text, "%.*s", (int)reply.len, (const char *)reply.ptr);
    if (!strstr(text, wanted)) {
        printf("%s %.*s\n  gave   %s\n  wanted %s\n", method, (int)len, params, text, wanted);
        failures++;
    }
    grantry_plugin_v1()->free(reply);
    free(exact);
}

static void expect(const char *method, const char *params, const char *wanted) {
    expect_cut(method, params, strlen(params), wanted);
}

int main(void) {
    instance = grantry_plugin_v1()->create();
    expect("configure", "{\"settings\":{\"jobs\":7}}", "`jobs` must be a list");
    expect("configure", "{\"settings\":{\"jobs\":[\"report\", \"backup\"]}}", "{\"result\":{}}");

    const char *good = "{\"now\":1,\"x\":[{\"}\":\"\\\"\\\\\"}],\"parameters\":{\"job\":\"backup\"}}";
    expect("grant", good, "\"allow\":{\"subject\":\"backup\"");
    expect("grant", "{\"parameters\":{\"job\":\"back\"}}", "invalid_grant");
    expect("grant", "{\"parameters\":{\"job\":\"\"}}", "invalid_request");
    expect("future", "{}", "-32601");

    /* Neither a value that looks like the parameter nor a truncated message gets a token. */
    expect("grant", "{\"parameters\":{\"a\":\"job\",\"backup\":\"\\\"job\\\":\\\"backup\"}}", "invalid_request");
    for (size_t len = 1; len < strlen(good); len++) expect_cut("grant", good, len, "-32602");

    grantry_plugin_v1()->destroy(instance);
    puts(failures ? "failed" : "ok");
    return failures ? EXIT_FAILURE : EXIT_SUCCESS;
}
