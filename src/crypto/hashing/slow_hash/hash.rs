//! A parsed password hash: its cost, and verifying a password against it.

use std::num::NonZeroU32;

use argon2::{
    Argon2,
    password_hash::{PasswordVerifier, phc::PasswordHash},
};
use aws_lc_rs::pbkdf2;
use secrecy::zeroize::Zeroizing;

use crate::crypto::{constant_time_eq, sha256};

const MIB: u64 = 1 << 20;

/// A password hash with its algorithm and parameters.
pub(super) enum ParsedHash {
    Argon2 {
        hash: Box<PasswordHash>,
        params: argon2::Params,
    },
    Bcrypt {
        hash: String,
        cost: u32,
        /// Django's `bcrypt_sha256` hashes the password's SHA-256 digest, in hex.
        prehashes_with_sha256: bool,
    },
    Pbkdf2 {
        function: Pbkdf2Function,
        iterations: NonZeroU32,
        salt: Vec<u8>,
        key: Vec<u8>,
    },
    Scrypt {
        log_n: u8,
        r: u32,
        p: u32,
        salt: Vec<u8>,
        key: Vec<u8>,
    },
}

/// The hash function that PBKDF2 uses.
#[derive(Clone, Copy)]
pub(super) enum Pbkdf2Function {
    Sha1,
    Sha256,
    Sha512,
}

/// The most memory and work that verifying one hash may take.
pub(super) struct CostLimit {
    /// In bytes, for argon2 and scrypt.
    memory: u64,
    /// In bytes: the memory, times the number of passes over it.
    argon2_work: u64,
    /// In bytes: the memory, times `p`.
    scrypt_work: u64,
    bcrypt_cost: u32,
    pbkdf2_iterations: u64,
}

impl CostLimit {
    /// About a second of work.
    pub const MODERATE: Self = Self {
        memory: 64 * MIB,
        argon2_work: 640 * MIB,
        scrypt_work: 256 * MIB,
        bcrypt_cost: 14,
        pbkdf2_iterations: 2_000_000,
    };

    /// A higher cost is taken to be a typo, because a few logins would exhaust the server.
    pub const MAXIMUM: Self = Self {
        memory: 2048 * MIB,
        argon2_work: 8192 * MIB,
        scrypt_work: 2048 * MIB,
        bcrypt_cost: 18,
        pbkdf2_iterations: 20_000_000,
    };
}

impl Pbkdf2Function {
    fn algorithm(self) -> pbkdf2::Algorithm {
        match self {
            Self::Sha1 => pbkdf2::PBKDF2_HMAC_SHA1,
            Self::Sha256 => pbkdf2::PBKDF2_HMAC_SHA256,
            Self::Sha512 => pbkdf2::PBKDF2_HMAC_SHA512,
        }
    }

    fn output_length(self) -> usize {
        match self {
            Self::Sha1 => 20,
            Self::Sha256 => 32,
            Self::Sha512 => 64,
        }
    }
}

impl ParsedHash {
    pub fn fits(&self, limit: &CostLimit) -> bool {
        match self {
            Self::Argon2 { params, .. } => {
                let memory = u64::from(params.m_cost()) * 1024;
                let work = memory.saturating_mul(params.t_cost().into());
                memory <= limit.memory && work <= limit.argon2_work
            }
            Self::Bcrypt { cost, .. } => *cost <= limit.bcrypt_cost,
            Self::Pbkdf2 { function, iterations, key, .. } => {
                // All iterations are run for each block of the key.
                let blocks = key.len().div_ceil(function.output_length()) as u64;
                u64::from(iterations.get()) * blocks <= limit.pbkdf2_iterations
            }
            Self::Scrypt { log_n, r, p, .. } => {
                let memory = 2_u64.saturating_pow((*log_n).into()).saturating_mul(128 * u64::from(*r));
                let work = memory.saturating_mul((*p).into());
                memory <= limit.memory && work <= limit.scrypt_work
            }
        }
    }

    pub fn verify(&self, password: &[u8]) -> bool {
        match self {
            Self::Argon2 { hash, .. } => Argon2::default().verify_password(password, &**hash).is_ok(),
            Self::Bcrypt { hash, prehashes_with_sha256: false, .. } => {
                bcrypt::verify(password, hash).unwrap_or(false)
            }
            Self::Bcrypt { hash, prehashes_with_sha256: true, .. } => {
                let digest = Zeroizing::new(hex::encode(sha256(password)));
                bcrypt::verify(digest.as_bytes(), hash).unwrap_or(false)
            }
            Self::Pbkdf2 { function, iterations, salt, key } => {
                pbkdf2::verify(function.algorithm(), *iterations, salt, password, key).is_ok()
            }
            Self::Scrypt { log_n, r, p, salt, key } => {
                let Ok(params) = scrypt::Params::new(*log_n, *r, *p) else { return false };
                let mut derived = Zeroizing::new(vec![0; key.len()]);
                scrypt::scrypt(password, salt, &params, &mut derived).is_ok()
                    && constant_time_eq(&derived, key)
            }
        }
    }
}
