//! Reads NumPy's `.npz` files, and the sparse matrices that SciPy saves in them.
//!
//! A `.npz` file is a zip archive of `.npy` files. `numpy.savez("data.npz", A=A, b=b)` writes the
//! members `A.npy` and `b.npy`, and the path `data.npz:A` picks one of them.
//!
//! If the archive has the members `format`, `shape` and `data`, it is one sparse matrix from
//! `scipy.sparse.save_npz`. All five of its formats are read: COO, CSR, CSC, BSR and DIA. Each is
//! converted to triplets of row, column and value.

use std::io::Cursor;

use qdpj_core::matrix::Matrix;
use zip::ZipArchive;

use super::archive::{Unpacker, choose, lines_of_entries};
use super::error::ArrayError::{self, Damaged};
use super::error::Result;
use super::npy::{self, Numbers};
use super::shape::{SORTING_ROOM, check_size};

const MAGIC: &[u8] = b"PK\x03\x04";
const SUFFIX: &str = ".npy";
/// The arrays that `scipy.sparse.save_npz` writes for every format.
const SPARSE_PARTS: [&str; 3] = ["format", "shape", "data"];

type Triplet = (usize, usize, f64);

/// Whether the bytes are a zip archive whose first member is an array. That excludes an Excel
/// workbook, which is a zip archive too.
pub(super) fn recognizes(bytes: &[u8]) -> bool {
    // A member's header gives the length of its name at byte 26, and the name at byte 30.
    let name = bytes.get(26..28).and_then(|length| {
        let length = u16::from_le_bytes([length[0], length[1]]);
        bytes.get(30..30 + usize::from(length))
    });
    bytes.starts_with(MAGIC) && name.is_some_and(|name| name.ends_with(SUFFIX.as_bytes()))
}

pub(super) fn read(bytes: &[u8], wanted: Option<&str>) -> Result<Matrix> {
    let zip = ZipArchive::new(Cursor::new(bytes)).map_err(|_| Damaged)?;
    let members = zip.file_names().map(|name| name.map(String::from).ok());
    let members: Vec<String> = members.collect::<Option<_>>().ok_or(Damaged)?;
    let names: Vec<&str> = members
        .iter()
        .filter_map(|name| name.strip_suffix(SUFFIX))
        .collect();
    let mut file = File {
        zip,
        unpacker: Unpacker::default(),
    };
    match (SPARSE_PARTS.iter().all(|part| names.contains(part)), wanted) {
        (true, None) => file.sparse(),
        (true, Some(_)) => Err(ArrayError::SparseNamed),
        (false, _) => npy::read(&file.member(names[choose(&names, wanted)?])?),
    }
}

struct File<'a> {
    zip: ZipArchive<Cursor<&'a [u8]>>,
    unpacker: Unpacker,
}

impl File<'_> {
    /// Decompresses the `.npy` file of one array.
    fn member(&mut self, name: &str) -> Result<Vec<u8>> {
        let packed = self.zip.by_name(&format!("{name}{SUFFIX}"));
        self.unpacker.unpack(packed.map_err(|_| Damaged)?)
    }

    /// Reads an array of whole numbers, which may be negative.
    fn integers(&mut self, name: &str) -> Result<Vec<i64>> {
        let bytes = self.member(name)?;
        let numbers = Numbers::parse(&bytes)?;
        // An array of one-byte integers grows eightfold here, so the limit on bytes is not enough.
        check_size(0, 0, numbers.count())?;
        Ok((0..numbers.count())
            .map(|at| numbers.at(at) as i64)
            .collect())
    }

    fn indices(&mut self, name: &str) -> Result<Vec<usize>> {
        let integers = self.integers(name)?.into_iter();
        integers
            .map(|index| index.try_into().map_err(|_| Damaged))
            .collect()
    }

    fn sparse(&mut self) -> Result<Matrix> {
        let format = npy::word(&self.member("format")?).ok_or(Damaged)?;
        let [rows @ (1..), columns @ (1..)] = self.indices("shape")?[..] else {
            return Err(ArrayError::SparseShape);
        };
        let data = self.member("data")?;
        let data = Numbers::parse(&data)?;
        check_size(rows, columns, SORTING_ROOM * data.count())?;
        // `indptr` compresses the rows in CSR and the columns in CSC. `indices` holds the other
        // coordinate.
        let triplets = match &format[..] {
            "coo" => listed(self.indices("row")?, self.indices("col")?, &data),
            "csr" => listed(self.lines(rows, &data)?, self.indices("indices")?, &data),
            "csc" => listed(self.indices("indices")?, self.lines(columns, &data)?, &data),
            "bsr" => self.blocks(rows, &data)?,
            "dia" => diagonals(&self.integers("offsets")?, (rows, columns), &data),
            _ => return Err(ArrayError::SparseFormat(format)),
        };
        // The indices come from the file, so they may lie outside the matrix.
        let triplets = triplets
            .filter(|all| all.iter().all(|&(i, j, _)| i < rows && j < columns))
            .ok_or(Damaged)?;
        Ok(Matrix::from_triplets(rows, columns, triplets))
    }

    /// Returns the row of each entry of a CSR matrix, or its column in CSC. There are `count` of
    /// them.
    fn lines(&mut self, count: usize, data: &Numbers) -> Result<Vec<usize>> {
        let starts = self.indices("indptr")?;
        lines_of_entries(&starts, count, data.count()).ok_or(Damaged)
    }

    /// Returns the entries of a BSR matrix, which is a CSR matrix of dense blocks of one size.
    /// Returns `None` if its arrays do not fit together.
    fn blocks(&mut self, rows: usize, data: &Numbers) -> Result<Option<Vec<Triplet>>> {
        let &[count, height @ (1..), width @ (1..)] = data.shape() else {
            return Ok(None);
        };
        let block_rows = self.lines(rows / height, data)?;
        let block_columns = self.indices("indices")?;
        let entries = (0..data.count()).map(|at| {
            // `data` has the shape (count, height, width), so `at` splits into a block, and a row
            // and a column within that block.
            let block = at / width / height;
            let top = block_rows.get(block)? * height;
            let left = block_columns.get(block)?.checked_mul(width)?;
            Some((
                top + at / width % height,
                left.checked_add(at % width)?,
                data.at(at),
            ))
        });
        Ok(entries
            .collect::<Option<_>>()
            .filter(|_| block_rows.len() == count))
    }
}

/// Joins the row, the column and the value of each entry, if the three arrays have one length.
fn listed(rows: Vec<usize>, columns: Vec<usize>, data: &Numbers) -> Option<Vec<Triplet>> {
    let count = data.count();
    (rows.len() == count && columns.len() == count).then(|| {
        (0..count)
            .map(|at| (rows[at], columns[at], data.at(at)))
            .collect()
    })
}

/// Returns the entries of a DIA matrix. Row k of `data` is the diagonal `offsets[k]`, and its
/// element j belongs to column j. Elements that fall outside the matrix are padding.
fn diagonals(offsets: &[i64], shape: (usize, usize), data: &Numbers) -> Option<Vec<Triplet>> {
    let &[count, length] = data.shape() else {
        return None;
    };
    let entries = (0..data.count()).filter_map(|at| {
        let column = at % length;
        // The diagonal with offset k holds the entries for which column − row = k.
        let row = (column as i64).checked_sub(*offsets.get(at / length)?)?;
        let row = usize::try_from(row).ok()?;
        (row < shape.0 && column < shape.1).then(|| (row, column, data.at(at)))
    });
    (count == offsets.len()).then(|| entries.collect())
}
