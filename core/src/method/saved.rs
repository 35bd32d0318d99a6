//! The state of a solve, and its bytes in a checkpoint.
//!
//! The bytes are those of bincode, which stores fields and variants by their order and not by their
//! names. So any change to a method's fields needs a new checkpoint format, and a reader for the
//! old one in `earlier`.

use bincode::config::standard;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::interface::Method;
use crate::limits::STORED_BYTES;

/// A method that can be stored. Every one that derives serde's traits is.
pub trait StorableMethod: Method {
    fn to_bytes(&self) -> Vec<u8>;

    /// Reads a method of the same type as this one.
    fn read_another(&self, bytes: &[u8]) -> Option<Box<dyn StorableMethod>>;
}

impl<M: Method + Serialize + DeserializeOwned + 'static> StorableMethod for M {
    fn to_bytes(&self) -> Vec<u8> {
        // Writing plain data to memory does not fail. If it did, the bytes would read as damaged.
        bincode::serde::encode_to_vec(self, standard()).unwrap_or_default()
    }

    fn read_another(&self, mut bytes: &[u8]) -> Option<Box<dyn StorableMethod>> {
        let method: M = take(&mut bytes)?;
        bytes.is_empty().then(|| Box::new(method) as _)
    }
}

/// Reads a value from the front of `bytes`, and leaves the rest there.
pub fn take<T: DeserializeOwned>(bytes: &mut &[u8]) -> Option<T> {
    let configuration = standard().with_limit::<STORED_BYTES>();
    let (value, length) = bincode::serde::decode_from_slice(bytes, configuration).ok()?;
    *bytes = &bytes[length..];
    Some(value)
}

/// All that a node needs to go on with a solve.
pub struct Saved {
    /// The number of agreements absorbed, which is the same at every node.
    pub agreements: u64,
    pub(super) handed_over_at: Option<u64>,
    pub(super) method: Box<dyn StorableMethod>,
}
