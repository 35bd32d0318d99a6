//! The `[solver]` and `[coupling]` tables, which topologies and bundles share.

use qdpj_core::limits;
use qdpj_core::problem::{Consensus, Coupling, Settings};

use crate::arrays::{Array, Shape};
use crate::document::{Field, Table};
use crate::text::Result;
use crate::writer::{Files, integer, table};

pub(crate) const SOLVER_KEYS: &[&str] = &[
    "consensus",
    "rho",
    "delta",
    "gamma",
    "tau",
    "tolerance",
    "max_iterations",
    "iterations",
    "seed",
];
pub(crate) const COUPLING_KEYS: &[&str] = &["equals", "lower", "upper", "names"];

pub(crate) fn read_settings(top: &Table) -> Result<Settings> {
    let defaults = Settings::default();
    let Some(solver) = top.section("solver", SOLVER_KEYS)? else {
        return Ok(defaults);
    };
    let tunable = |field: &Field| match field.as_text() {
        Some("auto") => Ok(None),
        Some(_) => Err(field.error("must be \"auto\", or a number without quotes")),
        None => field.number().map(Some),
    };
    let settings = Settings {
        consensus: solver
            .optional("consensus", |field| field.choice(&Consensus::NAMES))?
            .unwrap_or_default(),
        rho: solver.optional("rho", tunable)?.flatten(),
        delta: solver.optional("delta", tunable)?.flatten(),
        gamma: solver
            .optional("gamma", Field::number)?
            .unwrap_or(defaults.gamma),
        tau: solver.optional("tau", tunable)?.flatten(),
        tolerance: solver
            .optional("tolerance", Field::number)?
            .unwrap_or(defaults.tolerance),
        max_iterations: solver
            .optional("max_iterations", Field::integer)?
            .unwrap_or(defaults.max_iterations),
        iterations: solver.optional("iterations", Field::integer)?,
        seed: solver
            .optional("seed", Field::integer)?
            .unwrap_or(defaults.seed),
    };
    match settings
        .out_of_range()
        .and_then(|(key, range)| Some((solver.get(key)?, range)))
    {
        Some((field, range)) => Err(field.error(format!("must be {range}"))),
        None => Ok(settings),
    }
}

pub(crate) fn write_settings(settings: &Settings) -> toml::Table {
    let tunable = |value: Option<f64>| Some(value.map_or_else(|| "auto".into(), toml::Value::from));
    table([
        ("consensus", Some(settings.consensus.name().into())),
        ("rho", tunable(settings.rho)),
        ("delta", tunable(settings.delta)),
        ("gamma", Some(settings.gamma.into())),
        ("tau", settings.tau.map(Into::into)),
        ("tolerance", Some(settings.tolerance.into())),
        ("max_iterations", Some(integer(settings.max_iterations))),
        ("iterations", settings.iterations.map(integer)),
        ("seed", Some(integer(settings.seed))),
    ])
}

/// Reads the rows and their names, which may be none. `rows_of_nodes` is what the nodes' own
/// arrays suggest: it settles the number where every bound is one number.
pub(crate) fn read_coupling(
    top: &Table,
    rows_of_nodes: Result<Option<usize>>,
) -> Result<(Coupling, Vec<String>)> {
    let missing = || {
        top.source
            .fault("has no [coupling] table; add one, with a line such as equals = [259.0]")
    };
    let coupling = top
        .section("coupling", COUPLING_KEYS)?
        .ok_or_else(missing)?;
    // A matrix whose rows are in doubt is read by the coupling's length, so that must be sure.
    let rows_of_nodes = rows_of_nodes.or_else(|doubt| {
        let mut bounds = ["equals", "lower", "upper"]
            .into_iter()
            .filter_map(|key| coupling.get(key));
        bounds
            .find_map(|field| Array::sure_length(&field))
            .map(Some)
            .ok_or(doubt)
    })?;
    let bound = |key| {
        coupling.optional(key, |field| {
            Ok((
                *field,
                Array::read(field, Shape::Vector(rows_of_nodes), key != "equals")?,
            ))
        })
    };
    let (equals, lower, upper) = (bound("equals")?, bound("lower")?, bound("upper")?);
    let first = [&equals, &lower, &upper]
        .into_iter()
        .flatten()
        .next()
        .map(|given| given.0);
    let first = first.ok_or_else(|| {
        coupling.error("[coupling] is empty; give `equals`, or `lower` and `upper`")
    })?;
    if equals.is_some() && (lower.is_some() || upper.is_some()) {
        return Err(
            first.error("cannot stand beside `lower` or `upper`; for a mix, give equal bounds on the equality rows")
        );
    }
    let rows = [&equals, &lower, &upper]
        .into_iter()
        .flatten()
        .find_map(|given| given.1.length())
        .or(rows_of_nodes)
        .unwrap_or(1);
    if rows > limits::ROWS {
        return Err(first.error(format!(
            "has {rows} rows, beyond the limit of {}",
            limits::ROWS
        )));
    }
    let reason = format!("the coupling has {rows} rows");
    let vector = |given: Option<(Field, Array)>, absent: f64| {
        given.map_or(Ok(vec![absent; rows]), |(field, array)| {
            array.into_vector(&field, rows, &reason)
        })
    };
    let ranges = match equals {
        Some(_) => Coupling::equals(vector(equals, 0.0)?),
        None => Coupling {
            lower: vector(lower, f64::NEG_INFINITY)?,
            upper: vector(upper, f64::INFINITY)?,
        },
    };
    let is_empty = |&row: &usize| {
        ranges.lower[row] > ranges.upper[row]
            || ranges.lower[row] == f64::INFINITY
            || ranges.upper[row] == f64::NEG_INFINITY
    };
    if let Some(row) = (0..rows).find(is_empty) {
        return Err(first.error(format!(
            "leaves row {} no value: it must lie from {} to {}; swap or correct the bounds",
            row + 1,
            ranges.lower[row],
            ranges.upper[row]
        )));
    }
    let names: Vec<String> = coupling
        .list("names")?
        .iter()
        .map(|name| name.text().map(String::from))
        .collect::<Result<_>>()?;
    match coupling.get("names") {
        Some(field) if names.len() != rows => Err(field.error(format!(
            "has {} names, but {reason}; give one for each",
            names.len()
        ))),
        _ => Ok((ranges, names)),
    }
}

pub(crate) fn write_coupling(
    coupling: &Coupling,
    names: &[String],
    prefix: &str,
    files: &mut Files,
) -> toml::Table {
    let is_equality = coupling.lower == coupling.upper;
    let mut vector =
        |key: &str, values: &[f64]| files.vector(&format!("{prefix}coupling-{key}"), values);
    table([
        (
            "equals",
            is_equality.then(|| vector("equals", &coupling.lower)),
        ),
        (
            "lower",
            (!is_equality).then(|| vector("lower", &coupling.lower)),
        ),
        (
            "upper",
            (!is_equality).then(|| vector("upper", &coupling.upper)),
        ),
        ("names", (!names.is_empty()).then(|| names.to_vec().into())),
    ])
}
