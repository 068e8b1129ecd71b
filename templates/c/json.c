#include "json.h"

#include <string.h>

static const json NONE = {NULL, 0};

static bool is_one_of(char c, const char *set) { return c != '\0' && strchr(set, c) != NULL; }

static bool starts_with(json value, char c) { return value.len > 0 && value.ptr[0] == c; }

bool json_is_object(json value) { return starts_with(value, '{'); }
bool json_is_array(json value) { return starts_with(value, '['); }
bool json_is_string(json value) { return starts_with(value, '"'); }

bool json_same(json a, json b) { return a.len > 0 && a.len == b.len && memcmp(a.ptr, b.ptr, a.len) == 0; }

/* The length of the string, object or array at `text`, or 0 if it does not end. */
static size_t enclosed_length(const char *text, size_t len) {
    size_t depth = 0;
    bool quoted = false;
    for (size_t i = 0; i < len; i++) {
        if (quoted && text[i] == '\\') i++;
        else if (text[i] == '"') quoted = !quoted;
        else if (!quoted && is_one_of(text[i], "{[")) depth++;
        else if (!quoted && is_one_of(text[i], "}]")) depth--;
        if (!quoted && depth == 0) return i + 1;
    }
    return 0;
}

json json_read(const char *input, size_t len) {
    while (len > 0 && is_one_of(*input, " \t\r\n,:")) input++, len--;
    json value = {input, 0};
    if (len > 0 && is_one_of(*input, "\"{[")) value.len = enclosed_length(input, len);
    else
        while (value.len < len && !is_one_of(input[value.len], " \t\r\n,:}]")) value.len++;
    return value;
}

/* The first item in an array or object. In an object, names and values alternate. */
static json first_inside(json container) { return json_read(container.ptr + 1, container.len - 1); }

json json_first(json array) { return json_is_array(array) ? first_inside(array) : NONE; }

json json_next(json array, json element) {
    if (element.len == 0) return NONE;
    const char *rest = element.ptr + element.len;
    return json_read(rest, array.len - (size_t)(rest - array.ptr));
}

json json_member(json object, const char *name) {
    size_t len = strlen(name);
    json key = json_is_object(object) ? first_inside(object) : NONE;
    while (json_is_string(key)) {
        json value = json_next(object, key);
        if (key.len == len + 2 && memcmp(key.ptr + 1, name, len) == 0) return value;
        key = json_next(object, value);
    }
    return NONE;
}
