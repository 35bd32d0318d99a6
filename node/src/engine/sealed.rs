//! The envelope of every binary file that qdpj stores.
//!
//! | Bytes | Content |
//! |---|---|
//! | 8 | magic bytes, which say what kind of file it is |
//! | 4 | the number of the body's format |
//! | 4 | a fingerprint of the problem that the file belongs to |
//! | 4 | a CRC-32 of the body |
//! | the rest | the body, in bincode |
//!
//! The numbers are little-endian. Bincode stores no names, so the order of the fields in a stored
//! structure is part of the format.

use qdpj_core::limits::STORED_BYTES;
use serde::Serialize;
use serde::de::DeserializeOwned;

const HEADER_BYTES: usize = 20;

/// Why bytes are not the file that was expected.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum Unusable {
    /// The file was cut short or altered.
    #[error("it is damaged")]
    Damaged,
    /// A later release of qdpj wrote the file.
    #[error("it has format {0}, which is newer than this qdpj; upgrade qdpj")]
    Newer(u32),
    /// The file belongs to another node or run, or the node's data or settings have changed since.
    #[error("it belongs to another run or problem")]
    Foreign,
}

/// A kind of stored file.
pub struct Seal {
    /// The bytes with which every such file begins, whatever its format.
    pub magic: &'static [u8; 8],
    /// The format that this release writes. Older ones can be opened too.
    pub format: u32,
}

impl Seal {
    /// The bytes of a file with this content.
    pub fn close(&self, fingerprint: u32, content: &impl Serialize) -> Vec<u8> {
        let body = encode(content);
        let numbers = [self.format, fingerprint, crc32fast::hash(&body)].map(u32::to_le_bytes);
        [self.magic, numbers.as_flattened(), &body].concat()
    }

    /// Checks a file's envelope, and returns its format and its body.
    pub fn open<'a>(&self, fingerprint: u32, bytes: &'a [u8]) -> Result<(u32, &'a [u8]), Unusable> {
        let (header, body) = bytes
            .split_at_checked(HEADER_BYTES)
            .filter(|_| bytes.starts_with(self.magic))
            .ok_or(Unusable::Damaged)?;
        // The header is five words of four bytes, of which the magic takes the first two.
        let [format, owner, checksum] =
            [2, 3, 4].map(|field| u32::from_le_bytes(header.as_chunks().0[field]));
        if checksum != crc32fast::hash(body) || format == 0 {
            return Err(Unusable::Damaged);
        }
        // Damage was ruled out first, so that it is not reported as one of these two reasons.
        if format > self.format {
            return Err(Unusable::Newer(format));
        }
        if owner != fingerprint {
            return Err(Unusable::Foreign);
        }
        Ok((format, body))
    }
}

/// Encodes a body. Content that cannot be encoded gives an empty body, which reads as damaged.
pub fn encode(content: &impl Serialize) -> Vec<u8> {
    bincode::serde::encode_to_vec(content, bincode::config::standard()).unwrap_or_default()
}

/// Undoes [`encode`].
pub fn decode<T: DeserializeOwned>(body: &[u8]) -> Result<T, Unusable> {
    // The limit keeps a damaged length from allocating without bound.
    let configuration = bincode::config::standard().with_limit::<STORED_BYTES>();
    match bincode::serde::decode_from_slice(body, configuration) {
        // Bytes that are left over show that the body has another layout than `T`.
        Ok((decoded, length)) if length == body.len() => Ok(decoded),
        _ => Err(Unusable::Damaged),
    }
}
