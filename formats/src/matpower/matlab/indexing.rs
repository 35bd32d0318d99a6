//! Picking, setting and deleting the entries of a matrix by subscripts.

use super::constructors::position;
use super::error::EvalError;
use super::value::Value;
use super::workspace::Workspace;

/// One subscript, as it is written.
pub(super) enum Subscript {
    /// A lone colon.
    All,
    Given(Value),
}

/// What stands between the parentheses.
pub(super) enum Subscripts {
    /// A linear index, which counts the entries column after column.
    One(Subscript),
    Two(Subscript, Subscript),
}

impl Subscript {
    /// The positions that the subscript picks, from zero. A colon picks the first `size`. It is an
    /// error if an index exceeds `limit`.
    fn positions(&self, size: usize, limit: usize) -> Result<Vec<usize>, EvalError> {
        let Self::Given(value) = self else {
            return Ok((0..size).collect());
        };
        let mut indices = value.by_columns();
        if value.is_logical {
            // A mask picks the positions of its marks, which are counted column after column.
            let marked = (1..).zip(indices).filter(|&(_, mark)| mark != 0.0);
            indices = marked.map(|(index, _)| f64::from(index)).collect();
        }
        indices
            .into_iter()
            .map(|index| position(index, limit).ok_or(EvalError::Index(index)))
            .collect()
    }

    fn within(&self, size: usize) -> Result<Vec<usize>, EvalError> {
        self.positions(size, size)
    }

    /// For each of `size` positions, whether the subscript does not pick it.
    fn leaves(&self, size: usize) -> Result<Vec<bool>, EvalError> {
        let mut is_left = vec![true; size];
        for position in self.within(size)? {
            is_left[position] = false;
        }
        Ok(is_left)
    }
}

fn one() -> Subscript {
    Subscript::Given(Value::scalar(1.0))
}

impl Subscripts {
    /// `table(…)`.
    pub fn pick(&self, table: &Value, workspace: &Workspace) -> Result<Value, EvalError> {
        // A colon lists a whole side, so that is charged before any list is made.
        workspace.charge(table.rows.max(table.columns))?;
        let picked = match self {
            Self::One(subscript) => pick_by_count(subscript, table, workspace)?,
            Self::Two(rows, columns) => {
                let rows = rows.within(table.rows)?;
                select(table, &rows, &columns.within(table.columns)?, workspace)?
            }
        };
        Ok(Value {
            is_logical: table.is_logical,
            ..picked
        })
    }

    /// `table(…) = value`. Where the subscripts reach beyond the table, it grows by zeros.
    pub fn set(
        self,
        table: &Value,
        value: &Value,
        workspace: &Workspace,
    ) -> Result<Value, EvalError> {
        let mut changed = match self {
            Self::Two(rows, columns) => set_block(&rows, &columns, table, value, workspace)?,
            Self::One(subscript) => set_by_count(&subscript, table, value, workspace)?,
        };
        // A logical matrix stays logical, whatever is assigned to its entries.
        if table.is_logical {
            changed = changed.map(|cell| (cell != 0.0).into()).logical();
        }
        Ok(changed)
    }

    /// `table(…) = []`.
    pub fn delete(self, table: &Value, workspace: &Workspace) -> Result<Value, EvalError> {
        workspace.charge(table.rows.max(table.columns))?;
        let mut rows = vec![true; table.rows];
        let mut columns = vec![true; table.columns];
        match self {
            Self::Two(gone, Subscript::All) => rows = gone.leaves(table.rows)?,
            Self::Two(Subscript::All, gone) => columns = gone.leaves(table.columns)?,
            Self::One(gone) if table.rows == 1 => columns = gone.leaves(table.columns)?,
            Self::One(gone) if table.columns == 1 => rows = gone.leaves(table.rows)?,
            _ => return Err(EvalError::PartialDeletion),
        }
        let [rows, columns] = [rows, columns].map(|is_left| {
            let left = (0..is_left.len()).filter(|&position| is_left[position]);
            left.collect::<Vec<_>>()
        });
        Ok(Value {
            is_logical: table.is_logical,
            ..select(table, &rows, &columns, workspace)?
        })
    }
}

/// The entries where some rows and columns meet. Each row keeps its line in the file, for errors.
fn select(
    table: &Value,
    rows: &[usize],
    columns: &[usize],
    workspace: &Workspace,
) -> Result<Value, EvalError> {
    workspace.charge(rows.len().saturating_mul(columns.len()))?;
    let cells = positions(rows, columns, table.columns).map(|at| table.cells[at]);
    let mut picked = Value::new(rows.len(), columns.len(), cells.collect());
    if table.lines.len() == table.rows {
        picked.lines = rows.iter().map(|&row| table.lines[row]).collect();
    }
    Ok(picked)
}

/// Where some rows and columns meet, among the cells of a matrix with `width` columns.
fn positions(rows: &[usize], columns: &[usize], width: usize) -> impl Iterator<Item = usize> {
    rows.iter()
        .flat_map(move |row| columns.iter().map(move |column| row * width + column))
}

/// Turns a linear index, which counts by columns, into an index of the cells, which go by rows.
fn cell_of(count: usize, table: &Value) -> usize {
    count % table.rows * table.columns + count / table.rows
}

/// Picks by a linear index. Entries that a vector picks from a vector keep the latter's
/// orientation. Otherwise they take the subscript's shape.
fn pick_by_count(
    subscript: &Subscript,
    table: &Value,
    workspace: &Workspace,
) -> Result<Value, EvalError> {
    let counts = subscript.within(table.cells.len())?;
    let length = counts.len();
    workspace.charge(length)?;
    let (rows, columns) = match subscript {
        Subscript::Given(index) if index.is_vector() && table.is_vector() && !table.is_scalar() => {
            if table.rows == 1 {
                (1, length)
            } else {
                (length, 1)
            }
        }
        Subscript::Given(index) if !index.is_logical => (index.rows, index.columns),
        Subscript::Given(mask) if mask.rows == 1 => (1, length),
        _ => (length, 1),
    };
    let cells = counts
        .iter()
        .map(|&count| table.cells[cell_of(count, table)]);
    // The cells are in MATLAB's order, by columns, so they fill the transpose.
    Ok(Value::new(columns, rows, cells.collect()).transposed())
}

fn set_by_count(
    subscript: &Subscript,
    table: &Value,
    value: &Value,
    workspace: &Workspace,
) -> Result<Value, EvalError> {
    let list = Value::new(1, value.cells.len(), value.by_columns());
    // Only a vector can grow by one subscript, and an empty matrix becomes a row.
    match (table.rows, table.columns) {
        (1, _) | (0, 0) => return set_block(&one(), subscript, table, &list, workspace),
        (_, 1) => return set_block(subscript, &one(), table, &list, workspace),
        _ => workspace.charge(table.cells.len())?,
    }
    let counts = subscript.within(table.cells.len())?;
    if !list.is_scalar() && list.cells.len() != counts.len() {
        return Err(EvalError::AssignmentSizes);
    }
    let mut changed = table.clone();
    for (count, &cell) in counts.into_iter().zip(list.cells.iter().cycle()) {
        changed.cells[cell_of(count, table)] = cell;
    }
    Ok(changed)
}

fn set_block(
    rows: &Subscript,
    columns: &Subscript,
    table: &Value,
    value: &Value,
    workspace: &Workspace,
) -> Result<Value, EvalError> {
    // Over `[]`, a colon takes its size from the value.
    let sizes = if table.rows + table.columns == 0 {
        value
    } else {
        table
    };
    workspace.charge(sizes.rows.max(sizes.columns))?;
    // An assignment may go beyond the table, which then grows.
    let rows = rows.positions(sizes.rows, usize::MAX)?;
    let columns = columns.positions(sizes.columns, usize::MAX)?;
    let count = rows.len().saturating_mul(columns.len());
    // A vector may fill a row or a column, whichever way it lies. A matrix must have the block's
    // shape.
    let are_vectors = value.is_vector() && rows.len().min(columns.len()) <= 1;
    let fits =
        value.cells.len() == count && (are_vectors || count == 0 || value.rows == rows.len());
    if !fits && !value.is_scalar() {
        return Err(EvalError::AssignmentSizes);
    }
    let height = extent(&rows).max(table.rows);
    let width = extent(&columns).max(table.columns);
    workspace.charge(height.max(1).saturating_mul(width.max(1)).max(count))?;
    let mut changed = Value::new(height, width, vec![0.0; height * width]);
    changed.lines.clone_from(&table.lines);
    for (row, old) in table.cells.chunks(table.columns.max(1)).enumerate() {
        changed.cells[row * width..][..old.len()].copy_from_slice(old);
    }
    // Cycling lets a single number fill all the entries.
    for (at, &cell) in positions(&rows, &columns, width).zip(value.cells.iter().cycle()) {
        changed.cells[at] = cell;
    }
    Ok(changed)
}

/// The least size that holds all these positions.
fn extent(positions: &[usize]) -> usize {
    positions
        .iter()
        .max()
        .map_or(0, |last| last.saturating_add(1))
}
