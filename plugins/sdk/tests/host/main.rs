//! The host's services, from their typed methods through the C ABI to the test double.

// Clippy allows `unwrap` in test functions, but not in the helpers that they share.
#![allow(clippy::unwrap_used)]

mod double;
mod kv;
mod lookups;

use std::cell::RefCell;

use grantry_plugin::testing::{Grant, Instance};
use grantry_plugin::{Allow, Config, Decision, Description, GrantRequest, Host, Level, Plugin, Result, json};

type Script = Box<dyn FnOnce(GrantRequest, &Host) -> Result<()>>;

thread_local! {
    static SCRIPT: RefCell<Option<Script>> = const { RefCell::new(None) };
}

/// Runs the test's closure as its grant. A failed assertion in it comes back as an error.
struct Scripted;

impl Plugin for Scripted {
    fn describe() -> Description {
        Description::new("scripted", "1")
    }

    fn configure(config: Config, host: &Host) -> Result<Self> {
        if config.settings.contains_key("eager") {
            host.log(Level::Info, "counting");
            host.kv_increment("starts", 60)?;
        }
        Ok(Self)
    }

    fn grant(&self, request: GrantRequest, host: &Host) -> Result<Decision> {
        SCRIPT.take().unwrap()(request, host).map(|()| Allow::new().into())
    }
}

grantry_plugin::export!(Scripted);

fn configured() -> Instance {
    let plugin = Instance::new(grantry_plugin_v1());
    plugin.configure(json!({}), json!({})).unwrap();
    plugin
}

fn run(plugin: &Instance, script: impl FnOnce(&Host) -> Result<()> + 'static) {
    SCRIPT.set(Some(Box::new(|_, host| script(host))));
    plugin.grant(&Grant::new("script", "app")).unwrap();
}
