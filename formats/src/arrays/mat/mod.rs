//! Reads MATLAB's `.mat` files of versions 5 to 7, as `save('-v7', 'data.mat', 'A')` writes them.
//!
//! A file is a header of 128 bytes and then one tagged element for each variable, which may be
//! compressed. That element holds further elements: the variable's class, dimensions, name and
//! contents. `elements` splits bytes into elements, and `variable` interprets those of one
//! variable.
//!
//! A name such as `data.A` picks a field of a structure. If no name is given, the file must hold a
//! single variable. Version 7.3 is HDF5, and is refused with advice on how to save the file.
//!
//! The `matfile` crate is not used: it reads no structures, and a MATPOWER case is one.

mod elements;
mod variable;

use std::borrow::Cow;

use flate2::read::ZlibDecoder;
use qdpj_core::matrix::Matrix;

use super::archive::{Unpacker, choose};
use super::error::{ArrayError, MOST_VARIABLES, Result};
use elements::{COMPRESSED, Elements};
pub(crate) use variable::{Class, Variable};

/// The header is free text, except that its last four bytes give the version and the byte order.
const HEADER_BYTES: usize = 128;
/// These bytes start the `.mat` files that cannot be read: HDF5, and Octave's binary format.
const OTHER_FORMATS: [&[u8]; 3] = [b"MATLAB 7.3", b"\x89HDF", b"Octave-1-"];

/// Returns whether a file is big-endian, or `None` if it is not of versions 5 to 7. These three
/// share one layout.
fn byte_order(bytes: &[u8]) -> Option<bool> {
    // The writer stores the version 0x0100 and the letters `MI` as two 16-bit numbers. A
    // little-endian machine reverses the bytes of each.
    match bytes.get(HEADER_BYTES - 4..HEADER_BYTES)? {
        b"\x00\x01IM" => Some(false),
        b"\x01\x00MI" => Some(true),
        _ => None,
    }
}

/// Whether MATLAB or Octave saved these bytes. Unreadable versions count, so that they get a
/// helpful error.
pub(super) fn recognizes(bytes: &[u8]) -> bool {
    byte_order(bytes).is_some() || OTHER_FORMATS.iter().any(|start| bytes.starts_with(start))
}

/// Whether a text is in Octave's own format, and holds anything other than one plain matrix. One
/// plain matrix can be read as a table, since Octave's other lines look like comments.
pub(super) fn is_octave_workspace(text: &str) -> bool {
    // Octave writes a `# name:` and a `# type:` line for each variable. An array of more than two
    // dimensions also has `# ndims:`.
    let mut types = text
        .lines()
        .filter_map(|line| line.strip_prefix("# type: "));
    let is_plain = matches!(
        types.next(),
        None | Some("matrix" | "scalar" | "bool matrix")
    );
    text.contains("# name: ") && (!is_plain || types.next().is_some() || text.contains("# ndims: "))
}

/// A `.mat` file whose variables have been decompressed, but not yet decoded.
pub(crate) struct MatFile<'a> {
    /// For each variable, the bytes that start with its element.
    parts: Vec<Cow<'a, [u8]>>,
    is_big_endian: bool,
}

impl<'a> MatFile<'a> {
    pub fn open(bytes: &'a [u8]) -> Result<Self> {
        let is_big_endian = byte_order(bytes).ok_or(ArrayError::MatVersion)?;
        let mut elements = Elements::new(&bytes[HEADER_BYTES..], is_big_endian);
        // All variables share one unpacker, so the limit applies to the file as a whole.
        let mut unpacker = Unpacker::default();
        let mut parts = Vec::new();
        while !elements.rest.is_empty() {
            if parts.len() == MOST_VARIABLES {
                return Err(ArrayError::TooManyVariables);
            }
            let start = elements.rest;
            let element = elements.take()?;
            // Decompression gives a whole element with its tag. An uncompressed one is kept from
            // its tag on too, so that `variables` can treat both alike.
            parts.push(match element.kind {
                COMPRESSED => unpacker.unpack(ZlibDecoder::new(element.data))?.into(),
                _ => start.into(),
            });
        }
        Ok(Self {
            parts,
            is_big_endian,
        })
    }

    pub fn variables(&self) -> Result<Vec<Variable<'_>>> {
        let mut variables = Vec::new();
        for part in &self.parts {
            let element = Elements::new(part, self.is_big_endian).take()?;
            variables.push(Variable::parse(element)?);
        }
        // MATLAB keeps the contents of objects in a variable without a name.
        variables.retain(|variable| !variable.name.is_empty());
        Ok(variables)
    }

    /// Finds the variable or the field that a name such as `data.A` refers to.
    pub fn find(&self, name: &str) -> Result<Variable<'_>> {
        let (first, fields) = name.split_once('.').unwrap_or((name, ""));
        let mut found = pick(self.variables()?, Some(first))?;
        for field in fields.split_terminator('.') {
            found = pick(found.fields()?, Some(field))?;
        }
        Ok(found)
    }
}

fn pick<'a>(mut among: Vec<Variable<'a>>, wanted: Option<&str>) -> Result<Variable<'a>> {
    let names: Vec<&str> = among.iter().map(|variable| &variable.name[..]).collect();
    let index = choose(&names, wanted)?;
    Ok(among.swap_remove(index))
}

pub(super) fn read(bytes: &[u8], wanted: Option<&str>) -> Result<Matrix> {
    let file = MatFile::open(bytes)?;
    match wanted {
        Some(name) => file.find(name)?.matrix(),
        None => pick(file.variables()?, None)?.matrix(),
    }
}
