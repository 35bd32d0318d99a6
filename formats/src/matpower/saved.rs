//! A case in a `.mat` file, written out as the script that would make it.
//!
//! So one reader serves both kinds of case, and a run folder stores both as text.

use std::path::Path;

use qdpj_core::limits;
use qdpj_core::matrix::Matrix;

use super::matlab::LARGEST_VALUE;
use crate::arrays::mat::{Class, MatFile, Variable};
use crate::arrays::{ArrayError, split_name};
use crate::text::{InputError, Result, Source, read_bytes};

/// Why a file yields no case.
#[derive(Debug, thiserror::Error)]
enum SavedError {
    #[error(transparent)]
    File(#[from] ArrayError),
    #[error("holds no MATPOWER case; save the structure mpc in it, as savecase does")]
    NoCase,
    #[error("holds several cases; name one after the file, as in \"FILE:{0}\"")]
    Several(String),
    #[error("holds a case larger than the limit of {LARGEST_VALUE} numbers; save only its tables")]
    TooLarge,
}

/// Whether a `.mat` file is meant as a case. A file that cannot be opened counts as one, so that
/// reading it reports the fault.
pub(super) fn holds_case(path: &Path) -> bool {
    let (file, name) = split_name(path);
    let Ok(bytes) = read_bytes(&file, limits::FILE_BYTES) else {
        return true;
    };
    MatFile::open(&bytes).map_or(true, |file| {
        !matches!(case_fields(&file, name), Err(SavedError::NoCase))
    })
}

pub(super) fn read(path: &Path) -> Result<Source> {
    let (file, name) = split_name(path);
    let bytes = read_bytes(&file, limits::FILE_BYTES)?;
    let text = script(&bytes, name).map_err(|error| InputError::in_file(&file, error))?;
    if text.len() as u64 > super::LARGEST_CASE_BYTES {
        return Err(InputError::in_file(&file, SavedError::TooLarge));
    }
    Ok(Source::standing_for(&file, text))
}

fn is_case(fields: &[Variable]) -> bool {
    fields.iter().any(|field| field.name == "bus")
}

/// The fields of the structure that is named, or else of the file's only case. A case of format
/// version 1 is no structure, and has its tables as variables.
fn case_fields<'a>(
    file: &'a MatFile,
    name: Option<&str>,
) -> std::result::Result<Vec<Variable<'a>>, SavedError> {
    let variables = match name {
        Some(name) => vec![file.find(name)?],
        None => file.variables()?,
    };
    let mut cases = Vec::new();
    for variable in &variables {
        // A variable that is no structure has no fields, and so is no case.
        let fields = variable.fields()?;
        cases.extend(is_case(&fields).then_some((&variable.name, fields)));
    }
    match cases.pop() {
        Some((_, fields)) if cases.is_empty() => Ok(fields),
        Some(_) => Err(SavedError::Several(cases[0].0.clone())),
        None if name.is_none() && is_case(&variables) => Ok(variables.clone()),
        None => Err(SavedError::NoCase),
    }
}

/// Writes the case as a script that assigns each of its fields.
fn script(bytes: &[u8], name: Option<&str>) -> std::result::Result<String, SavedError> {
    let file = MatFile::open(bytes)?;
    let mut text = String::from("function mpc = saved_case\n");
    let mut numbers = 0usize;
    for field in case_fields(&file, name)? {
        let value = match field.class {
            _ if field.is_empty() => "[]".into(),
            Class::Text => format!("'{}'", field.word()?),
            Class::Cells => "{}".into(),
            _ => match field.matrix() {
                Ok(matrix) => {
                    // The script writes a sparse matrix out in full, so its zeros count too.
                    numbers = numbers.saturating_add(matrix.rows() * matrix.columns());
                    if numbers > LARGEST_VALUE {
                        return Err(SavedError::TooLarge);
                    }
                    literal(&matrix)
                }
                // The script cannot compute `struct()`. So the field counts as unknown, and gets a
                // warning if it could bear on the optimum.
                Err(ArrayError::NoNumbers(_) | ArrayError::MatShape(..)) => "struct()".into(),
                Err(error) => return Err(error.into()),
            },
        };
        text += &format!("mpc.{} = {value};\n", identifier(&field.name));
        // A saved case holds only the state of its extensions. The script gets the calls, so that
        // they are refused as in a `.m` file.
        if field.name == "userfcn" {
            text += &toggles(&field)?;
        }
    }
    Ok(text)
}

/// A name from the file, made safe so that it cannot add a statement to the script.
fn identifier(name: &str) -> String {
    name.replace(|c: char| !c.is_ascii_alphanumeric(), "_")
}

fn literal(matrix: &Matrix) -> String {
    let mut text = String::from("[\n");
    for row in matrix.to_rows().chunks(matrix.columns()) {
        // The debug format prints the shortest digits that read back as the same double.
        let cells: Vec<String> = row.iter().map(|cell| format!("{cell:?}")).collect();
        text += &format!("\t{};\n", cells.join("\t"));
    }
    text + "]"
}

/// The calls that turned on the extensions which `mpc.userfcn.status` lists.
fn toggles(callbacks: &Variable) -> std::result::Result<String, ArrayError> {
    let mut text = String::new();
    for status in callbacks
        .fields()?
        .iter()
        .filter(|field| field.name == "status")
    {
        for extension in status.fields()? {
            if extension.matrix().is_ok_and(|flag| flag.nonzeros() > 0) {
                text += &format!("mpc = toggle_{}(mpc, 'on');\n", identifier(&extension.name));
            }
        }
    }
    Ok(text)
}
