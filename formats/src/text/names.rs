//! The names and the network addresses of nodes.
//!
//! A node's name may be any printable text, such as `Zürich 1`. File systems and certificates allow
//! less, so this module derives a safe form of the name for each.

use qdpj_core::agreement::identify;
use unicode_normalization::UnicodeNormalization;

const LONGEST_NAME: usize = 200;
const LONGEST_FILE_NAME: usize = 200;

/// The text cannot be a node's name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("must be printable text of 1 to {LONGEST_NAME} characters")]
pub struct NameError;

/// Why a text is not a usable address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum AddressError {
    /// The text is not of the form `host:port`.
    #[error("give host:port, as in lab1:7400, 10.0.0.5:7400 or [fd00::5]:7400")]
    Malformed,
    /// The host is a wildcard such as 0.0.0.0, or the port is 0.
    #[error("that can be listened on, but not dialled; give the neighbour's own address and port")]
    Wildcard,
}

/// Checks that a text can be a node's name.
pub fn check(name: &str) -> Result<(), NameError> {
    let is_fit = !name.trim().is_empty()
        && name.chars().count() <= LONGEST_NAME
        && !name.chars().any(char::is_control);
    if is_fit { Ok(()) } else { Err(NameError) }
}

/// Returns a name in Unicode's composed form, NFC. An accented letter can be stored as one
/// character or as two, and both look the same, so names are compared in this form.
pub fn composed(name: &str) -> String {
    name.nfc().collect()
}

/// Returns only the letters and digits of a text, in lower case.
pub(crate) fn letters_and_digits(text: &str) -> String {
    text.to_lowercase()
        .replace(|c: char| !c.is_alphanumeric(), "")
}

/// Returns the name as one safe component of a path. Characters that have a meaning in paths are
/// escaped as `%XX`.
pub fn file_name(name: &str) -> String {
    let mut safe = String::new();
    for (at, character) in name.char_indices() {
        match character {
            // The percent sign is escaped too, so that two names never give the same file name.
            '/' | '\\' | '%' => safe += &format!("%{:02X}", character as u8),
            // A leading dot would hide the file or make `..`, and a leading dash looks like an
            // option.
            '.' | '-' if at == 0 => safe += &format!("%{:02X}", character as u8),
            _ => safe.push(character),
        }
        // File systems limit a name's length. The hash keeps two shortened names distinct.
        if safe.len() > LONGEST_FILE_NAME {
            return format!("{safe}%{:016x}", identify(name));
        }
    }
    safe
}

/// Returns the host name by which a certificate names a node. The domain `.invalid` is reserved, so
/// no real host has this name.
pub fn certificate_name(name: &str) -> String {
    // A hash stands for the name, which may hold characters that no host name allows.
    format!("n{:016x}.node.qdpj.invalid", identify(name))
}

/// The host name by which a certificate names the launcher.
pub const LAUNCHER: &str = "launcher.qdpj.invalid";

/// Splits `host:port`, where an IPv6 host stands in square brackets.
pub fn split_address(address: &str) -> Result<(&str, u16), AddressError> {
    // The last colon is taken, since an IPv6 host has colons of its own.
    let (host, port) = address.rsplit_once(':').ok_or(AddressError::Malformed)?;
    match port.parse() {
        Ok(port) if is_host(host) => Ok((host, port)),
        _ => Err(AddressError::Malformed),
    }
}

fn is_host(host: &str) -> bool {
    let is_legal = |c: char| c.is_ascii_alphanumeric() || "-._".contains(c);
    match host
        .strip_prefix('[')
        .and_then(|rest| rest.strip_suffix(']'))
    {
        Some(inner) => inner.parse::<std::net::Ipv6Addr>().is_ok(),
        None => !host.is_empty() && host.chars().all(is_legal),
    }
}

fn as_ip(host: &str) -> Option<std::net::IpAddr> {
    host.trim_matches(['[', ']']).parse().ok()
}

/// Whether a host is this machine, and reachable from no other.
pub fn is_loopback(host: &str) -> bool {
    host.eq_ignore_ascii_case("localhost") || as_ip(host).is_some_and(|ip| ip.is_loopback())
}

/// Whether a host is 0.0.0.0 or `[::]`. A node can listen on these, but no neighbour can dial them.
pub fn is_wildcard(host: &str) -> bool {
    as_ip(host).is_some_and(|ip| ip.is_unspecified())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_name_stays_in_its_folder() {
        assert_eq!(file_name("Zürich 1"), "Zürich 1");
        assert_eq!(file_name("../a/b%"), "%2E.%2Fa%2Fb%25");
        assert!(file_name(&"é".repeat(200)).len() < 240);
        assert_ne!(file_name(&"é".repeat(200)), file_name(&"é".repeat(199)));
    }

    #[test]
    fn addresses_need_a_host_and_a_port() {
        assert_eq!(split_address("[::1]:7400"), Ok(("[::1]", 7400)));
        assert!(
            ["lab1", "::1:7400", "a b:1", "lab1:70000", ":1"]
                .iter()
                .all(|address| split_address(address).is_err())
        );
    }
}
