//! Commands that belong to no other subject, such as `init`, `secret show` and `plugin new`.

mod commands;
mod plugin_new;
