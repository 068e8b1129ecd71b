//! Parsing password hashes in the formats of other servers and libraries.

use std::ops::RangeInclusive;

use argon2::{ARGON2I_IDENT, ARGON2ID_IDENT, password_hash::phc::PasswordHash};
use base64::{
    Engine,
    engine::general_purpose::{STANDARD, STANDARD_NO_PAD},
};

use super::hash::{ParsedHash, Pbkdf2Function};

/// The accepted lengths of a derived key, in bytes. A shorter key could also match wrong passwords.
const KEY_LENGTHS: RangeInclusive<usize> = 16..=128;
/// The accepted values of scrypt's `r` and `p`, whose product costs memory and time. Typically `r` is 8 and `p` is 1
/// to 5.
const SCRYPT_FACTORS: RangeInclusive<u32> = 1..=64;

/// Parses a hash in any supported format. `None` if the format or a parameter is not supported.
pub(super) fn parse(text: &str) -> Option<ParsedHash> {
    // Spring and LDAP put the name of the scheme first, in braces.
    if let Some((scheme, rest)) = text.strip_prefix('{').and_then(|text| text.split_once('}')) {
        return with_scheme(&scheme.to_ascii_lowercase(), rest);
    }
    let Some((name, rest)) = text.split_once('$') else { return asp_net(text) };
    if name.is_empty() {
        return modular(text);
    }
    if name.contains(':') {
        return werkzeug(name, rest);
    }
    django(name, rest)
}

/// Parses `{scheme}rest`. `scheme` is in lower case.
fn with_scheme(scheme: &str, rest: &str) -> Option<ParsedHash> {
    // Spring may add its version, as in `{scrypt@SpringSecurity_v5_8}`.
    match scheme.split('@').next()? {
        "bcrypt" | "crypt" => bcrypt(rest, false),
        "argon2" => argon2(rest),
        "scrypt" => spring_scrypt(rest),
        // LDAP's `{PBKDF2-SHA256}iterations$salt$key` has the same fields as the PHC format.
        other => modular(&format!("${other}${rest}")),
    }
}

/// Parses `$name$parameters$salt$key`, the PHC format that Passlib and Ory also use.
fn modular(text: &str) -> Option<ParsedHash> {
    if text.starts_with("$2") && text.get(3..4) == Some("$") {
        return bcrypt(text, false);
    }
    if text.starts_with("$argon2") {
        return argon2(text);
    }
    let ["", name, parameters, salt, key] = fields(text)? else { return None };
    let (salt, key) = (from_base64(salt)?, from_base64(key)?);
    let parameter = |name: &str| {
        let mut pairs = parameters.split(',');
        pairs.find_map(|pair| pair.strip_prefix(name)?.strip_prefix('='))
    };
    // The PHC format writes `i=29000`, and Passlib only the number.
    let iterations = parameter("i").unwrap_or(parameters);
    match name {
        "pbkdf2" => pbkdf2(Pbkdf2Function::Sha1, iterations.parse().ok()?, salt, key),
        "scrypt" => {
            let cost: u64 = parameter("ln")?.parse().ok()?;
            // `ln` is the logarithm of N, but Ory Kratos writes N itself there.
            let n = if cost < 64 { 1 << cost } else { cost };
            scrypt(n, parameter("r")?.parse().ok()?, parameter("p")?.parse().ok()?, salt, key)
        }
        _ => pbkdf2(sha(name.strip_prefix("pbkdf2-")?)?, iterations.parse().ok()?, salt, key),
    }
}

/// Parses Django's formats, in which the salt is plain text and not base64.
fn django(name: &str, rest: &str) -> Option<ParsedHash> {
    match name {
        "argon2" => argon2(&format!("${rest}")),
        "bcrypt" => bcrypt(rest, false),
        // `true` means that the password is hashed with SHA-256 before bcrypt.
        "bcrypt_sha256" => bcrypt(rest, true),
        "scrypt" => {
            let [n, salt, r, p, key] = fields(rest)?;
            scrypt(n.parse().ok()?, r.parse().ok()?, p.parse().ok()?, salt.into(), from_base64(key)?)
        }
        _ => {
            let function = sha(name.strip_prefix("pbkdf2_")?)?;
            let [iterations, salt, key] = fields(rest)?;
            pbkdf2(function, iterations.parse().ok()?, salt.into(), from_base64(key)?)
        }
    }
}

/// Flask's `pbkdf2:sha256:600000$salt$key` and `scrypt:32768:8:1$salt$key`. The salt is text, and the key is hex.
fn werkzeug(method: &str, rest: &str) -> Option<ParsedHash> {
    let [salt, key] = fields(rest)?;
    let key = hex::decode(key).ok()?;
    match method.split(':').collect::<Vec<_>>()[..] {
        ["pbkdf2", function, iterations] => {
            pbkdf2(sha(function)?, iterations.parse().ok()?, salt.into(), key)
        }
        ["scrypt", n, r, p] => scrypt(n.parse().ok()?, r.parse().ok()?, p.parse().ok()?, salt.into(), key),
        _ => None,
    }
}

/// `$e0801$salt$key`. The number is hex, with the logarithm of N, `r` and `p` in its last three bytes.
fn spring_scrypt(text: &str) -> Option<ParsedHash> {
    let ["", parameters, salt, key] = fields(text)? else { return None };
    let [0, log_n, r, p] = u32::from_str_radix(parameters, 16).ok()?.to_be_bytes() else { return None };
    scrypt(1_u64.checked_shl(log_n.into())?, r.into(), p.into(), from_base64(salt)?, from_base64(key)?)
}

/// Version 3 of ASP.NET Core Identity, in base64: the byte 1, three numbers, the salt and the key.
fn asp_net(text: &str) -> Option<ParsedHash> {
    let bytes = STANDARD.decode(text).ok()?;
    let (function, rest) = bytes.strip_prefix(&[1])?.split_first_chunk()?;
    let (iterations, rest) = rest.split_first_chunk()?;
    let (salt_length, rest) = rest.split_first_chunk()?;
    let (salt, key) = rest.split_at_checked(u32::from_be_bytes(*salt_length).try_into().ok()?)?;
    let function = match u32::from_be_bytes(*function) {
        0 => Pbkdf2Function::Sha1,
        1 => Pbkdf2Function::Sha256,
        2 => Pbkdf2Function::Sha512,
        _ => return None,
    };
    pbkdf2(function, u32::from_be_bytes(*iterations), salt.into(), key.into())
}

fn argon2(text: &str) -> Option<ParsedHash> {
    let hash = PasswordHash::new(text).ok()?;
    let params = argon2::Params::try_from(&hash).ok()?;
    let is_for_passwords = hash.algorithm == ARGON2ID_IDENT || hash.algorithm == ARGON2I_IDENT;
    if !is_for_passwords || hash.hash.is_none() {
        return None;
    }
    Some(ParsedHash::Argon2 { hash: Box::new(hash), params })
}

fn bcrypt(text: &str, prehashes_with_sha256: bool) -> Option<ParsedHash> {
    let cost = text.parse::<bcrypt::HashParts>().ok()?.get_cost();
    (4..=31).contains(&cost).then(|| ParsedHash::Bcrypt {
        hash: text.to_owned(),
        cost,
        prehashes_with_sha256,
    })
}

fn pbkdf2(function: Pbkdf2Function, iterations: u32, salt: Vec<u8>, key: Vec<u8>) -> Option<ParsedHash> {
    let iterations = iterations.try_into().ok()?;
    KEY_LENGTHS.contains(&key.len()).then_some(ParsedHash::Pbkdf2 { function, iterations, salt, key })
}

fn scrypt(n: u64, r: u32, p: u32, salt: Vec<u8>, key: Vec<u8>) -> Option<ParsedHash> {
    let are_factors_valid = SCRYPT_FACTORS.contains(&r) && SCRYPT_FACTORS.contains(&p);
    if n < 2 || !n.is_power_of_two() || !are_factors_valid || !KEY_LENGTHS.contains(&key.len()) {
        return None;
    }
    Some(ParsedHash::Scrypt { log_n: n.ilog2().try_into().ok()?, r, p, salt, key })
}

fn sha(name: &str) -> Option<Pbkdf2Function> {
    match name {
        "sha1" => Some(Pbkdf2Function::Sha1),
        "sha256" => Some(Pbkdf2Function::Sha256),
        "sha512" => Some(Pbkdf2Function::Sha512),
        _ => None,
    }
}

/// Decodes base64 with or without padding. Passlib writes `.` for `+`.
fn from_base64(text: &str) -> Option<Vec<u8>> {
    STANDARD_NO_PAD.decode(text.trim_end_matches('=').replace('.', "+")).ok()
}

/// Splits at dollar signs. `None` unless there are exactly `PARTS` parts.
fn fields<const PARTS: usize>(text: &str) -> Option<[&str; PARTS]> {
    text.split('$').collect::<Vec<_>>().try_into().ok()
}
