//! Giving a new database its data key.

use super::BackendError;
use crate::{
    crypto::{MasterKey, Vault},
    store::Store,
};

/// Stores a new data key, wrapped with the first master key, and opens the vault.
///
/// If another process stores its data key first, that key is used instead.
pub async fn establish_vault(store: &Store, master_keys: &[MasterKey]) -> Result<Vault, BackendError> {
    let candidate = Vault::generate_wrapped_key(master_keys)?;
    let wrapped = store.establish_data_key(candidate).await?;
    Ok(Vault::from_wrapped_key(&wrapped, master_keys)?)
}
