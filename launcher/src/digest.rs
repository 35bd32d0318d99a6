//! Short hashes of content, by which a copy or an edit of a file is recognized.

use std::io::{BufRead, BufReader};
use std::path::Path;

use ring::digest::{Context, Digest, SHA256};

/// How much of the SHA-256 hash is kept. Stored lists of files depend on it.
const DIGEST_BYTES: usize = 12;

/// The start of the content's SHA-256 hash, in hexadecimal.
pub fn digest(content: &[u8]) -> String {
    shortened(ring::digest::digest(&SHA256, content))
}

/// The [`digest`] of a file, which is read in pieces since it may be too long for memory.
pub fn digest_of_file(path: &Path) -> std::io::Result<String> {
    let mut file = BufReader::new(std::fs::File::open(path)?);
    let mut hash = Context::new(&SHA256);
    while let chunk @ [_, ..] = file.fill_buf()? {
        hash.update(chunk);
        let length = chunk.len();
        file.consume(length);
    }
    Ok(shortened(hash.finish()))
}

fn shortened(hash: Digest) -> String {
    let bytes = hash.as_ref()[..DIGEST_BYTES].iter();
    bytes.map(|byte| format!("{byte:02x}")).collect()
}
