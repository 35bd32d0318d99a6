//! Names for content, by which a copy or an edit is recognized.

/// How much of the SHA-256 hash is kept. Stored lists of files depend on it.
const DIGEST_BYTES: usize = 12;

/// A short name for some content, which no other content has.
pub fn digest(content: &[u8]) -> String {
    let hash = ring::digest::digest(&ring::digest::SHA256, content);
    hash.as_ref()[..DIGEST_BYTES]
        .iter()
        .map(|byte| format!("{byte:02x}"))
        .collect()
}
