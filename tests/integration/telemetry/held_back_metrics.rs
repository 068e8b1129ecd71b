//! The metrics about held-back teams.

use crate::harness::*;

const SHOP_ERRORS: &str = "held_back_team_errors{team=\"teams/shop\"}";
const REFUSED: &str = "platform_config_state{state=\"error\"}";

#[test]
fn a_held_back_team_has_a_series_until_it_is_mended_and_is_told_apart_from_refused_files() {
    let env = TestEnv::new("server: {delegated: [teams/*]}");
    env.write("config/teams/shop/clients.yaml", "clients: []");
    env.write("config/teams/billing/clients.yaml", "clients: []");
    let server = env.serve();
    assert_eq!(server.metric(SHOP_ERRORS), None);

    env.write(
        "config/teams/shop/clients.yaml",
        "clients: [{client_id: a, typo: 1}, {client_id: b, typo: 1}]",
    );
    server.await_config("error");
    assert_eq!(server.metric(SHOP_ERRORS), Some(2.0));
    assert_eq!(server.metric("held_back_team_errors{team=\"teams/billing\"}"), None);
    assert_eq!(server.metric("config_state{state=\"error\"}"), Some(1.0));
    assert_eq!(server.metric("platform_config_state{state=\"ok\"}"), Some(1.0));
    assert_eq!(server.metric(REFUSED), Some(0.0));

    env.write("config/typo.yaml", "scopes: [");
    eventually("the files are refused", || server.metric(REFUSED) == Some(1.0));
    assert_eq!(server.metric(SHOP_ERRORS), Some(2.0));

    env.write("config/teams/shop/clients.yaml", "clients: []");
    env.remove("config/typo.yaml");
    server.await_config("ok");
    assert_eq!(server.metric(SHOP_ERRORS), None);
    assert_eq!(server.metric(REFUSED), Some(0.0));
}
