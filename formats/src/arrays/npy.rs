//! Reads and writes NumPy's `.npy` files.
//!
//! A file is a magic string, a version, the header's length, the header, and then the raw numbers.
//! The header is a Python dictionary:
//!
//! ```text
//! {'descr': '<f8', 'fortran_order': False, 'shape': (3, 2), }
//! ```
//!
//! Any real or boolean type is read, in either byte order, by rows or by columns. An array of one
//! dimension becomes a column.
//!
//! The `npyz` crate is not used. It allocates whatever length a header claims, and takes
//! exponential time on nested brackets. It also writes headers differently, which would change the
//! fingerprints of bundles.

use qdpj_core::matrix::Matrix;

use super::error::{ArrayError, Result};
use super::shape::check_size;

pub(crate) const MAGIC: &[u8] = b"\x93NUMPY";
/// Files are written in version 1.0, in which the header's length takes two bytes.
const VERSION_1: [u8; 2] = [1, 0];
/// NumPy pads a header so that the data is aligned. With this width it starts at byte 128.
const DICTIONARY_WIDTH: usize = 117;

/// A file's data, with what its header says about the data.
struct Contents<'a> {
    /// NumPy's name for the type of the numbers, such as `<f8`.
    dtype: &'a str,
    is_by_columns: bool,
    shape: Vec<usize>,
    data: &'a [u8],
}

fn parse_header(bytes: &[u8]) -> Option<Contents<'_>> {
    // Versions 2 and 3 give the header's length in four bytes instead of two.
    let (length, rest) = match bytes.get(MAGIC.len()..)? {
        [1, _, low, high, rest @ ..] => (u16::from_le_bytes([*low, *high]).into(), rest),
        [2 | 3, _, a, b, c, d, rest @ ..] => (u32::from_le_bytes([*a, *b, *c, *d]) as usize, rest),
        _ => return None,
    };
    let (dictionary, data) = rest.split_at_checked(length)?;
    let dictionary = std::str::from_utf8(dictionary).ok()?;
    // The three values are found by their keys, so the dictionary needs no parser and no nesting is
    // followed.
    let dtype = after_key(dictionary, "descr")?.trim_start_matches(['\'', '"']);
    Some(Contents {
        dtype: dtype.split(['\'', '"']).next()?,
        is_by_columns: after_key(dictionary, "fortran_order")?.starts_with("True"),
        shape: parse_shape(after_key(dictionary, "shape")?)?,
        data,
    })
}

/// Returns the text of a Python dictionary, starting at a key's value.
fn after_key<'a>(dictionary: &'a str, key: &str) -> Option<&'a str> {
    let (_, rest) = dictionary.split_once(key)?;
    let (_, value) = rest.split_once(':')?;
    Some(value.trim_start())
}

/// Reads the tuple at the start of a text. Python 2 wrote an `L` after each number.
fn parse_shape(text: &str) -> Option<Vec<usize>> {
    let (sizes, _) = text.strip_prefix('(')?.split_once(')')?;
    sizes
        .split(',')
        .map(|size| size.trim().trim_end_matches('L'))
        // A tuple of one size ends in a comma, as in `(3,)`.
        .filter(|size| !size.is_empty())
        .map(|size| size.parse().ok())
        .collect()
}

/// The width of a number type in bytes, and the function that converts its bits.
type Decoder = (usize, fn(u64) -> f64);

/// Returns the decoder for one of NumPy's type names, or `None` if the type is not real.
pub(super) fn decoder(dtype: &str) -> Option<Decoder> {
    // The prefix gives the byte order, which `bits_of` has already dealt with when a decoder runs.
    Some(match dtype.trim_start_matches(['<', '>', '|', '=']) {
        "f8" => (8, f64::from_bits),
        "f4" => (4, |bits| f32::from_bits(bits as u32).into()),
        "f2" => (2, half),
        "i8" => (8, |bits| bits as i64 as f64),
        "i4" => (4, |bits| (bits as i32).into()),
        "i2" => (2, |bits| (bits as i16).into()),
        "i1" => (1, |bits| (bits as i8).into()),
        unsigned @ ("u8" | "u4" | "u2" | "u1" | "b1") => {
            (unsigned[1..].parse().ok()?, |bits| bits as f64)
        }
        _ => return None,
    })
}

/// Decodes an IEEE 754 binary16: a sign, 5 bits of exponent with a bias of 15, and 10 of fraction.
fn half(bits: u64) -> f64 {
    let fraction = (bits & 0x3ff) as f64 / 1024.0;
    // The exponent 0 marks a subnormal number, which has no implicit leading 1.
    let magnitude = match (bits >> 10 & 0x1f) as i32 {
        0 => libm::ldexp(fraction, -14),
        31 if fraction == 0.0 => f64::INFINITY,
        31 => f64::NAN,
        exponent => libm::ldexp(1.0 + fraction, exponent - 15),
    };
    if bits >> 15 == 1 {
        -magnitude
    } else {
        magnitude
    }
}

/// An array of real numbers with any number of dimensions.
pub(super) struct Numbers<'a> {
    file: Contents<'a>,
    decoder: Decoder,
}

impl<'a> Numbers<'a> {
    pub fn parse(bytes: &'a [u8]) -> Result<Self> {
        let file = parse_header(bytes).ok_or(ArrayError::NpyHeader)?;
        let decoder = decoder(file.dtype).ok_or_else(|| ArrayError::NpyType(file.dtype.into()))?;
        let found = file.data.len();
        let sizes = file.shape.iter();
        // The header is not trusted. A product that saturates cannot equal the data's length.
        let count = sizes.fold(1usize, |count, &size| count.saturating_mul(size));
        let promised = count.saturating_mul(decoder.0);
        if found != promised {
            // If the array is too large, that is the better error, since saving it again would not
            // help.
            if let [rows, columns] = file.shape[..] {
                check_size(rows, columns, count)?;
            }
            return Err(ArrayError::NpyLength { found, promised });
        }
        Ok(Self { file, decoder })
    }

    pub fn shape(&self) -> &[usize] {
        &self.file.shape
    }

    pub fn count(&self) -> usize {
        self.file.data.len() / self.decoder.0
    }

    /// Returns the number at an index below `count`. Indices run row by row, whichever order the
    /// file has.
    pub fn at(&self, index: usize) -> f64 {
        let mut stored = index;
        if self.file.is_by_columns {
            // The index is split into one coordinate per dimension, and these are joined in
            // reverse.
            let mut rest = index;
            stored = 0;
            for &size in self.file.shape.iter().rev() {
                stored = stored * size + rest % size;
                rest /= size;
            }
        }
        let (width, decode) = self.decoder;
        let number = &self.file.data[stored * width..][..width];
        decode(bits_of(number, self.file.dtype.starts_with('>')))
    }
}

pub(super) fn read(bytes: &[u8]) -> Result<Matrix> {
    let numbers = Numbers::parse(bytes)?;
    let (rows, columns) = match *numbers.shape() {
        // NumPy saves a scalar as an array without dimensions.
        [] => (1, 1),
        [length] if length > 0 => (length, 1),
        [rows, columns] if rows > 0 && columns > 0 => (rows, columns),
        _ => return Err(ArrayError::NpyShape(numbers.file.shape)),
    };
    check_size(rows, columns, numbers.count())?;
    let mut matrix = Matrix::with_columns(columns);
    for i in 0..rows {
        matrix.push_row((0..columns).map(|j| (j, numbers.at(i * columns + j))));
    }
    Ok(matrix)
}

/// Returns the text of an array that holds one ASCII word.
pub(super) fn word(bytes: &[u8]) -> Option<String> {
    // NumPy stores Unicode in four bytes per letter, of which three are zero for ASCII.
    let letters = parse_header(bytes)?.data.iter().filter(|&&byte| byte != 0);
    Some(letters.map(|&byte| char::from(byte)).collect())
}

/// Returns a number of up to eight bytes in the low bits of a `u64`.
pub(super) fn bits_of(number: &[u8], is_big_endian: bool) -> u64 {
    let mut bytes = [0; 8];
    bytes[..number.len()].copy_from_slice(number);
    if is_big_endian {
        bytes[..number.len()].reverse();
    }
    u64::from_le_bytes(bytes)
}

/// Writes a matrix of doubles, whose `values` are given row after row.
pub(crate) fn write(rows: usize, columns: usize, values: &[f64]) -> Vec<u8> {
    let dictionary =
        format!("{{'descr': '<f8', 'fortran_order': False, 'shape': ({rows}, {columns}), }}");
    let header = format!("{dictionary:DICTIONARY_WIDTH$}\n");
    let mut bytes = [
        MAGIC,
        &VERSION_1,
        &(header.len() as u16).to_le_bytes(),
        header.as_bytes(),
    ]
    .concat();
    bytes.reserve(size_of_val(values));
    for value in values {
        bytes.extend_from_slice(&value.to_le_bytes());
    }
    bytes
}
