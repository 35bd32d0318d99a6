//! The envelope of every binary file that qdpj stores.
//!
//! It is eight magic bytes, the format, the owner's fingerprint and a CRC-32 of the rest, each
//! number in four bytes, lowest first. The body follows, in bincode.

use serde::Serialize;
use serde::de::DeserializeOwned;

const HEADER_BYTES: usize = 20;
/// A larger file is not read, so that a wrong one cannot fill the memory.
pub const LARGEST_BYTES: usize = 1 << 30;

/// Why bytes are not the file that was expected.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum Unusable {
    /// It was cut short or altered.
    #[error("it is damaged")]
    Damaged,
    /// A later qdpj wrote it.
    #[error("it has format {0}, which is newer than this qdpj; upgrade qdpj")]
    Newer(u32),
    /// The node's data or settings have changed since.
    #[error("it belongs to another run or problem")]
    Foreign,
}

/// A kind of file.
pub struct Seal {
    /// How one of any format begins.
    pub magic: &'static [u8; 8],
    /// The newest format.
    pub format: u32,
}

impl Seal {
    /// The bytes of a file.
    pub fn close(&self, fingerprint: u32, content: &impl Serialize) -> Vec<u8> {
        let body = encode(content);
        let numbers = [self.format, fingerprint, crc32fast::hash(&body)].map(u32::to_le_bytes);
        [self.magic, numbers.as_flattened(), &body].concat()
    }

    /// The format and the body of a file with this fingerprint.
    pub fn open<'a>(&self, fingerprint: u32, bytes: &'a [u8]) -> Result<(u32, &'a [u8]), Unusable> {
        let (header, body) = bytes
            .split_at_checked(HEADER_BYTES)
            .filter(|_| bytes.starts_with(self.magic))
            .ok_or(Unusable::Damaged)?;
        let [format, owner, checksum] =
            [2, 3, 4].map(|field| u32::from_le_bytes(header.as_chunks().0[field]));
        if checksum != crc32fast::hash(body) || format == 0 {
            return Err(Unusable::Damaged);
        }
        if format > self.format {
            return Err(Unusable::Newer(format));
        }
        if owner != fingerprint {
            return Err(Unusable::Foreign);
        }
        Ok((format, body))
    }
}

/// A body. One that cannot be encoded is empty, and so reads as damaged.
pub fn encode(content: &impl Serialize) -> Vec<u8> {
    bincode::serde::encode_to_vec(content, bincode::config::standard()).unwrap_or_default()
}

/// Undoes [`encode`].
pub fn decode<T: DeserializeOwned>(body: &[u8]) -> Result<T, Unusable> {
    let configuration = bincode::config::standard().with_limit::<LARGEST_BYTES>();
    match bincode::serde::decode_from_slice(body, configuration) {
        Ok((decoded, length)) if length == body.len() => Ok(decoded),
        _ => Err(Unusable::Damaged),
    }
}
