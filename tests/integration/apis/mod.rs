//! The five APIs of other products, dynamic registration, and moving data.

mod access;
mod admin_clients;
mod admin_holdings;
mod admin_lists;
mod gateway;
mod grants;
mod management;
mod mitreid_import;
mod oauth2;
mod one_data_set;
mod redelegation;
mod registration;
mod token_server;
mod transfer;
