//! One variable of a `.mat` file. Its contents are decoded only when they are asked for.

use qdpj_core::limits;
use qdpj_core::matrix::Matrix;

use super::elements::{Element, Elements, MATRIX};
use crate::arrays::archive::lines_of_entries;
use crate::arrays::error::ArrayError::{self, Damaged};
use crate::arrays::error::Result;
use crate::arrays::shape::{SORTING_ROOM, check_size};

const COMPLEX_FLAG: usize = 0x800;
const LOGICAL_FLAG: usize = 0x200;
/// MATLAB's class for strings, tables and other objects, which have a name but no dimensions.
const OPAQUE_CLASS: usize = 17;
const MOST_FIELDS: usize = 10_000;
/// Texts are cut to this length. Only short ones are needed, such as the version of a case.
const LONGEST_TEXT: usize = 100;

/// What a variable holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Class {
    Dense,
    Sparse,
    Text,
    Cells,
    Structure,
    Other,
}

#[derive(Clone)]
pub(crate) struct Variable<'a> {
    pub name: String,
    pub class: Class,
    flags: usize,
    dimensions: Vec<usize>,
    /// The elements after the name, whose meaning depends on the class.
    contents: Elements<'a>,
}

impl<'a> Variable<'a> {
    /// Reads a variable's class, dimensions and name.
    pub(super) fn parse(element: Element<'a>) -> Result<Self> {
        if element.kind != MATRIX {
            return Err(Damaged);
        }
        let mut variable = Self {
            name: String::new(),
            class: Class::Dense,
            flags: 0,
            dimensions: vec![0, 0],
            contents: element.children(),
        };
        // An empty field of a structure has no parts at all.
        if element.data.is_empty() {
            return Ok(variable);
        }
        variable.flags = *variable.contents.take()?.sizes(1)?.first().ok_or(Damaged)?;
        // The lowest byte of the flags is the class. Classes 6 to 15 are double, single and the
        // eight integer types.
        let class = variable.flags & 0xff;
        variable.class = match class {
            1 => Class::Cells,
            2 => Class::Structure,
            4 => Class::Text,
            5 => Class::Sparse,
            6..=15 => Class::Dense,
            _ => Class::Other,
        };
        if class != OPAQUE_CLASS {
            variable.dimensions = variable.contents.take()?.sizes(limits::NESTING)?;
        }
        variable.name = name_in(variable.contents.take()?.data);
        if variable.is_sparse_in_all_but_class() {
            variable.class = Class::Sparse;
        }
        Ok(variable)
    }

    /// Whether this is a sparse logical matrix from Octave 7, which gives it the class of a dense
    /// one. A real dense matrix has one element of contents, and a sparse one has several.
    fn is_sparse_in_all_but_class(&self) -> bool {
        let mut contents = self.contents;
        let has_several_parts = contents.take().is_ok() && !contents.rest.is_empty();
        self.flags & (LOGICAL_FLAG | COMPLEX_FLAG) == LOGICAL_FLAG && has_several_parts
    }

    fn is_numeric(&self) -> bool {
        matches!(self.class, Class::Dense | Class::Sparse)
    }

    pub fn is_empty(&self) -> bool {
        self.class != Class::Other && self.dimensions.contains(&0)
    }

    /// Returns the fields of a single structure. Any other variable has none.
    pub fn fields(&self) -> Result<Vec<Self>> {
        if self.class != Class::Structure || self.dimensions.iter().any(|&size| size != 1) {
            return Ok(Vec::new());
        }
        let mut contents = self.contents;
        // The fields' names come first, each padded to this width. Their values follow in order.
        let width = *contents.take()?.sizes(1)?.first().ok_or(Damaged)?;
        let names = contents.take()?.data.chunks(width.max(1));
        if names.len() > MOST_FIELDS {
            return Err(Damaged);
        }
        let mut fields = Vec::new();
        for name in names {
            // A field's own element has an empty name, so the name comes from the structure's list.
            let mut field = Self::parse(contents.take()?)?;
            field.name = name_in(name);
            fields.push(field);
        }
        Ok(fields)
    }

    /// Returns the ASCII letters and digits from the start of a text variable.
    pub fn word(&self) -> Result<String> {
        let mut contents = self.contents;
        let codes = contents.take()?.numbers()?.take(LONGEST_TEXT);
        let letters = codes.map(|code| char::from(code as u8));
        Ok(letters.filter(char::is_ascii_alphanumeric).collect())
    }

    /// Decodes the variable as a real matrix that is not empty.
    pub fn matrix(&self) -> Result<Matrix> {
        if !self.is_numeric() || self.flags & COMPLEX_FLAG != 0 {
            return Err(ArrayError::NoNumbers(self.name.clone()));
        }
        let [rows @ (1..), columns @ (1..)] = self.dimensions[..] else {
            return Err(ArrayError::MatShape(
                self.name.clone(),
                self.dimensions.clone(),
            ));
        };
        check_size(rows, columns, 0)?;
        match self.class {
            Class::Sparse => self.sparse(rows, columns),
            _ => self.dense(rows, columns),
        }
    }

    fn dense(&self, rows: usize, columns: usize) -> Result<Matrix> {
        check_size(rows, columns, rows.saturating_mul(columns))?;
        let mut contents = self.contents;
        let mut numbers = contents.take()?.numbers()?;
        if numbers.len() != rows * columns {
            return Err(Damaged);
        }
        // MATLAB stores a matrix column after column, so the rows built here are its columns.
        let mut by_columns = Matrix::with_columns(rows);
        for _ in 0..columns {
            by_columns.push_row(numbers.by_ref().take(rows).enumerate());
        }
        Ok(by_columns.transposed())
    }

    /// Decodes a matrix in compressed-column form: the row indices, the columns' starts, and the
    /// values.
    fn sparse(&self, rows: usize, columns: usize) -> Result<Matrix> {
        let mut contents = self.contents;
        let row_indices = contents.take()?;
        let starts = contents.take()?.sizes(columns + 1)?;
        // The last start is the number of entries. The other two arrays may be longer, because
        // MATLAB can reserve room for more entries.
        let count = *starts.last().ok_or(Damaged)?;
        check_size(rows, columns, count.saturating_mul(SORTING_ROOM))?;
        let row_of = row_indices.sizes(count)?;
        let column_of = lines_of_entries(&starts, columns, row_of.len()).ok_or(Damaged)?;
        // MATLAB marks the values of a logical matrix as doubles, but writes bytes. They are all 1.
        let values: Vec<f64> = match self.flags & LOGICAL_FLAG {
            0 => contents.take()?.numbers()?.take(count).collect(),
            _ => vec![1.0; count],
        };
        if values.len() < count || row_of.iter().any(|&row| row >= rows) {
            return Err(Damaged);
        }
        let triplets = (0..count).map(|at| (row_of[at], column_of[at], values[at]));
        Ok(Matrix::from_triplets(rows, columns, triplets.collect()))
    }
}

/// Decodes a name that may be padded with zeros.
fn name_in(bytes: &[u8]) -> String {
    let name = bytes.split(|&byte| byte == 0).next().unwrap_or_default();
    String::from_utf8_lossy(&name[..name.len().min(LONGEST_TEXT)]).into()
}
