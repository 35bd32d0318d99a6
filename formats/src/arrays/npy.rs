//! NumPy's `.npy` files.

use std::path::Path;

use qdpj_core::matrix::Matrix;

use crate::text::{InputError, Result, quote};

pub(crate) const MAGIC: &[u8] = b"\x93NUMPY";

struct Header<'a> {
    kind: &'a str,
    is_by_columns: bool,
    shape: Vec<usize>,
    data: &'a [u8],
}

fn header(bytes: &[u8]) -> Option<Header<'_>> {
    let (length, rest) = match bytes.get(MAGIC.len()..)? {
        [1, _, low, high, rest @ ..] => (u16::from_le_bytes([*low, *high]).into(), rest),
        [2 | 3, _, a, b, c, d, rest @ ..] => (u32::from_le_bytes([*a, *b, *c, *d]) as usize, rest),
        _ => return None,
    };
    let (text, data) = rest.split_at_checked(length)?;
    let text = std::str::from_utf8(text).ok()?;
    let value = |key: &str| Some(text.split_once(key)?.1.split_once(':')?.1.trim_start());
    let sizes = value("shape")?
        .strip_prefix('(')?
        .split_once(')')?
        .0
        .split(',');
    Some(Header {
        kind: value("descr")?
            .trim_start_matches(['\'', '"'])
            .split(['\'', '"'])
            .next()?,
        is_by_columns: value("fortran_order")?.starts_with("True"),
        shape: sizes
            .map(|size| size.trim().trim_end_matches('L'))
            .filter(|size| !size.is_empty())
            .map(|size| size.parse().ok())
            .collect::<Option<_>>()?,
        data,
    })
}

/// The width of a number type, and what its bits mean.
type Decoder = (usize, fn(u64) -> f64);

fn decoder(kind: &str) -> Option<Decoder> {
    Some(match kind.trim_start_matches(['<', '>', '|', '=']) {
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

fn half(bits: u64) -> f64 {
    let fraction = (bits & 0x3ff) as f64 / 1024.0;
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

pub(super) fn read(path: &Path, bytes: &[u8]) -> Result<Matrix> {
    let fault = |message: String| InputError::in_file(path, message);
    let Header {
        kind,
        is_by_columns,
        shape,
        data,
    } = header(bytes)
        .ok_or_else(|| fault("has a damaged header; save it again with numpy.save".into()))?;
    let (width, decode) = decoder(kind).ok_or_else(|| {
        fault(format!(
            "holds the type {}; save real numbers, as with astype(float)",
            quote(kind)
        ))
    })?;
    let (rows, columns) = match shape[..] {
        [] => (1, 1),
        [length] if length > 0 => (length, 1),
        [rows, columns] if rows > 0 && columns > 0 => (rows, columns),
        _ => {
            return Err(fault(format!(
                "has the shape {shape:?}; save a vector or a matrix that is not empty"
            )));
        }
    };
    if let Some(problem) = super::size_fault(rows, columns, rows.saturating_mul(columns)) {
        return Err(fault(problem));
    }
    if data.len() != rows * columns * width {
        return Err(fault(format!(
            "has {} bytes of data where its header promises {}; save it again",
            data.len(),
            rows * columns * width
        )));
    }
    let is_big_endian = kind.starts_with('>');
    let value = |index: usize| {
        let mut bits = [0; 8];
        bits[..width].copy_from_slice(&data[index * width..][..width]);
        decode(if is_big_endian {
            u64::from_be_bytes(bits) >> (64 - 8 * width)
        } else {
            u64::from_le_bytes(bits)
        })
    };
    let mut matrix = Matrix::with_columns(columns);
    for i in 0..rows {
        matrix.push_row((0..columns).map(|j| {
            (
                j,
                value(if is_by_columns {
                    j * rows + i
                } else {
                    i * columns + j
                }),
            )
        }));
    }
    Ok(matrix)
}

/// A file of doubles, row after row.
pub(crate) fn write(rows: usize, columns: usize, values: &[f64]) -> Vec<u8> {
    let dictionary =
        format!("{{'descr': '<f8', 'fortran_order': False, 'shape': ({rows}, {columns}), }}");
    let header = format!("{dictionary:117}\n");
    let mut bytes = [
        MAGIC,
        &[1, 0],
        &(header.len() as u16).to_le_bytes(),
        header.as_bytes(),
    ]
    .concat();
    bytes.reserve(8 * values.len());
    values
        .iter()
        .for_each(|value| bytes.extend_from_slice(&value.to_le_bytes()));
    bytes
}
