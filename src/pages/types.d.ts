// The types that the scripts in console/ share. Only `tsc` reads this file. tests/interop/node/check-types.sh generates
// openapi.d.ts from schemas/openapi.json, so a script that disagrees with an API fails the check.
import type { components, paths } from "./openapi.js";

/** The bodies of the APIs' responses, by the name of their schema. */
export type Schemas = components["schemas"];

export type Method = "get" | "post" | "put" | "delete";

/** The paths that accept a method, with their placeholders, as in "/api/users/{sub}". */
export type PathFor<M extends Method> = { [P in keyof paths]: paths[P][M] extends undefined ? never : P }[keyof paths];

type Operation<M extends Method, P extends PathFor<M>> = NonNullable<paths[P][M]>;

type JsonOf<Message> = Message extends { content: { "application/json": infer Body } } ? Body : null;

/** The body of an operation's successful response. */
export type ResponseOf<M extends Method, P extends PathFor<M>> =
  Operation<M, P> extends { responses: infer All } ? JsonOf<All[keyof All & (200 | 201 | 204)]> : never;

export type RequestBodyOf<M extends Method, P extends PathFor<M>> =
  Operation<M, P> extends { requestBody: infer Request } ? JsonOf<Request> : never;

type ParametersOf<M extends Method, P extends PathFor<M>, Place extends "path" | "query"> =
  Operation<M, P> extends { parameters: { [Key in Place]?: infer Values } } ? Values : never;

export interface CallOptions<M extends Method, P extends PathFor<M>> {
  /** The values of the path's placeholders. */
  parameters?: ParametersOf<M, P, "path">;
  query?: ParametersOf<M, P, "query">;
  /** It is sent as JSON, unless it is a file. */
  body?: RequestBodyOf<M, P> | Blob;
  headers?: Record<string, string>;
  /** A bearer token. With it, a 401 refers to that token and not to the session. */
  token?: string | null;
}

/** The content of an element. A string becomes text, and `null`, `undefined`, `false` and "" are left out. */
export type Child = Node | string | number | null | undefined | false | readonly Child[];

/** The attributes of an element. A function under a name such as `onclick` is an event listener. */
export type Attributes = Record<string, string | number | boolean | null | undefined | ((event: Event) => unknown)>;

type TagOf<Selector extends string> = Selector extends `${infer Tag}.${string}` ? Tag : Selector;

/** The type of the element that a selector such as "p.lead" describes. */
export type ElementOf<Selector extends string> =
  TagOf<Selector> extends keyof HTMLElementTagNameMap ? HTMLElementTagNameMap[TagOf<Selector>] : HTMLElement;

/** The columns of a table. Each title has the function that shows an item in that column. */
export type Cells<Item> = Record<string, (item: Item) => Child>;

/** One field of a form. */
export interface Field<Value> {
  element: HTMLElement;
  /** Returns what was entered. It throws an error with a message for the user if that is not valid. */
  read(): Value;
  /** Shows a message beside the field, or removes it. `path` is the part of the value that the message is about. */
  showError(message: string | null, path?: string): void;
  /** Matches the errors that belong to this field, for an API whose errors do not name a field. */
  errorPattern?: { test(message: string): boolean };
}

export interface FieldOptions {
  hint?: Child;
  required?: boolean;
  rows?: number;
  placeholder?: string;
  errorPattern?: Field<unknown>["errorPattern"];
}

/** What the fields of a form contain, under their keys. */
export type ValuesOf<Fields> = { [Key in keyof Fields]: NonNullable<Fields[Key]> extends Field<infer Value> ? Value : never };

/** The keys of an object with their values, as a config file has them. */
export type Config = Record<string, unknown>;

/** A stored client, scope, whitelist entry or blacklist entry. */
export type StoredObject = Omit<Schemas["StoredScope"], "config"> & { config: Config };

/** The part of JSON Schema that the server uses to describe a section of the config. */
export interface JsonSchema {
  type?: string | string[];
  description?: string;
  const?: unknown;
  enum?: unknown[];
  anyOf?: JsonSchema[];
  oneOf?: JsonSchema[];
  items?: JsonSchema;
  properties?: Record<string, JsonSchema>;
  required?: string[];
  additionalProperties?: JsonSchema | boolean;
}

// Source text access in JSON (ECMAScript 2026), which TypeScript's own declarations lack.
declare global {
  interface JSON {
    parse(text: string, reviver: (key: string, value: unknown, context?: { source?: string }) => unknown): unknown;
    rawJSON(text: string): unknown;
  }
}
