//! MATLAB's `.mat` files of versions 5 to 7.
//!
//! The `matfile` crate is not used: it reads no structures, and a case is one.

mod elements;
mod variable;

use std::borrow::Cow;

use flate2::read::ZlibDecoder;
use qdpj_core::matrix::Matrix;

use super::archive::{Unpacker, choose};
use super::error::{ArrayError, MOST_VARIABLES, Result};
use elements::{COMPRESSED, Elements};
pub(crate) use variable::{Class, Variable};

/// A text, and then the version and the byte order in the last four bytes.
const HEADER_BYTES: usize = 128;
/// How files start that are saved under this name in another format: HDF5 and Octave's own.
const OTHER_FORMATS: [&[u8]; 3] = [b"MATLAB 7.3", b"\x89HDF", b"Octave-1-"];

/// Whether a file is big-endian, if it is of version 5, whose layout 6 and 7 share.
fn byte_order(bytes: &[u8]) -> Option<bool> {
    match bytes.get(HEADER_BYTES - 4..HEADER_BYTES)? {
        b"\x00\x01IM" => Some(false),
        b"\x01\x00MI" => Some(true),
        _ => None,
    }
}

/// Whether MATLAB or Octave saved these bytes, be the version one that can be read or not.
pub(super) fn recognizes(bytes: &[u8]) -> bool {
    byte_order(bytes).is_some() || OTHER_FORMATS.iter().any(|start| bytes.starts_with(start))
}

/// Whether a text is in Octave's own format, and more than the one plain matrix that a table is.
pub(super) fn is_octave_workspace(text: &str) -> bool {
    let mut types = text
        .lines()
        .filter_map(|line| line.strip_prefix("# type: "));
    let is_plain = matches!(
        types.next(),
        None | Some("matrix" | "scalar" | "bool matrix")
    );
    text.contains("# name: ") && (!is_plain || types.next().is_some() || text.contains("# ndims: "))
}

/// A file with its variables unpacked.
pub(crate) struct MatFile<'a> {
    /// One element for each variable.
    parts: Vec<Cow<'a, [u8]>>,
    is_big_endian: bool,
}

impl<'a> MatFile<'a> {
    pub fn open(bytes: &'a [u8]) -> Result<Self> {
        let is_big_endian = byte_order(bytes).ok_or(ArrayError::MatVersion)?;
        let mut elements = Elements::new(&bytes[HEADER_BYTES..], is_big_endian);
        let mut unpacker = Unpacker::default();
        let mut parts = Vec::new();
        while !elements.rest.is_empty() {
            if parts.len() == MOST_VARIABLES {
                return Err(ArrayError::TooManyVariables);
            }
            let start = elements.rest;
            let element = elements.take()?;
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

    /// The variable or the field that a name such as `data.A` stands for.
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
    let place = choose(&names, wanted)?;
    Ok(among.swap_remove(place))
}

pub(super) fn read(bytes: &[u8], wanted: Option<&str>) -> Result<Matrix> {
    let file = MatFile::open(bytes)?;
    match wanted {
        Some(name) => file.find(name)?.matrix(),
        None => pick(file.variables()?, None)?.matrix(),
    }
}
