//! The `[solver]` table, which chooses the method and its settings. Every key is optional.
//!
//! ```text
//! [solver]
//! method = "qdpj"
//! rho = "auto"
//! tolerance = 1e-6
//! ```

use qdpj_core::method::{Algorithm, METHODS, Settings};
use qdpj_core::problem::Consensus;

use crate::document::writer::{Put, integer};
use crate::document::{Field, Table};
use crate::text::Result;

pub(crate) const KEYS: &[&str] = &[
    "method",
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

pub(crate) fn read(top: &Table) -> Result<Settings> {
    let defaults = Settings::default();
    let solver = top.section("solver", KEYS)?;
    let methods = METHODS.map(|method| (method.name, method));
    let method = solver.optional("method", |field| field.choice(&methods))?;
    let consensus = solver.optional("consensus", |field| field.choice(&Consensus::NAMES))?;
    let settings = Settings {
        method: method.unwrap_or_default(),
        consensus: consensus.unwrap_or_default(),
        rho: solver.read_or("rho", read_number_or_auto, None)?,
        delta: solver.read_or("delta", read_number_or_auto, None)?,
        gamma: solver.read_or("gamma", Field::number, defaults.gamma)?,
        tau: solver.read_or("tau", read_number_or_auto, None)?,
        tolerance: solver.read_or("tolerance", Field::number, defaults.tolerance)?,
        max_iterations: solver.read_or(
            "max_iterations",
            Field::integer,
            defaults.max_iterations,
        )?,
        iterations: solver.optional("iterations", Field::integer)?,
        seed: solver.read_or("seed", Field::integer, defaults.seed)?,
    };
    // The ranges are defined with the settings. This only adds the line of the offending key.
    if let Some(fault) = settings.out_of_range()
        && let Some(field) = solver.get(fault.key)
    {
        return Err(field.error(format!("must be {}", fault.range("\"auto\""))));
    }
    Ok(settings)
}

/// Reads a number, or `"auto"`, which gives `None`.
fn read_number_or_auto(field: &Field) -> Result<Option<f64>> {
    match field.as_text() {
        Some("auto") => Ok(None),
        Some(_) => Err(field.error("must be \"auto\", or a number without quotes")),
        None => field.number().map(Some),
    }
}

pub(crate) fn write(settings: &Settings) -> toml::Table {
    let mut keys = toml::Table::new();
    // The default is left out, since older checkpoints hold a fingerprint of this table.
    if settings.method != Algorithm::default() {
        keys.put("method", settings.method.name);
    }
    keys.put("consensus", settings.consensus.name());
    keys.put("rho", number_or_auto(settings.rho));
    keys.put("delta", number_or_auto(settings.delta));
    keys.put("gamma", settings.gamma);
    keys.put_some("tau", settings.tau);
    keys.put("tolerance", settings.tolerance);
    keys.put("max_iterations", integer(settings.max_iterations));
    keys.put_some("iterations", settings.iterations.map(integer));
    keys.put("seed", integer(settings.seed));
    keys
}

fn number_or_auto(value: Option<f64>) -> toml::Value {
    value.map_or_else(|| "auto".into(), toml::Value::from)
}
