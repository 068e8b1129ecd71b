//! Signing in at an upstream OpenID provider.

mod accounts;
mod admission;
mod failures;
mod login;
mod private_ca;
mod products;
mod prompts_and_claims;
mod recipes;
mod simulator;
