//! Warnings and refusals for what a case holds that could change its optimum, but that the model
//! leaves out.

use std::collections::BTreeMap;

use super::matlab::{Content, Field, Script, TABLES};
use super::reading::Model;
use crate::text::{Result, Source};

/// Fields that cannot change the optimum: names, and what MATPOWER adds to a case that it has
/// solved.
const HARMLESS: [&str; 21] = [
    "version",
    "areas",
    "gentype",
    "genfuel",
    "bus_name",
    "success",
    "f",
    "et",
    "iterations",
    "order",
    "om",
    "raw",
    "x",
    "mu",
    "var",
    "lin",
    "nle",
    "nli",
    "nln",
    "qdc",
    "cost",
];
const USER_CONSTRAINTS: [&str; 3] = ["A", "l", "u"];
/// The column of `mpc.dcline` that says whether a line is in service, from zero.
const DC_LINE_STATUS: usize = 2;

/// A feature of MATPOWER that qdpj does not model, with the fields that describe it.
struct Feature {
    fields: &'static [&'static str],
    name: &'static str,
    /// The function that turns it on, if MATPOWER leaves it out by default.
    toggle: Option<&'static str>,
}

const FEATURES: [Feature; 8] = [
    Feature {
        fields: &["dcline", "dclinecost"],
        name: "DC lines",
        toggle: Some("toggle_dcline"),
    },
    Feature {
        fields: &["reserves"],
        name: "reserves",
        toggle: Some("toggle_reserves"),
    },
    Feature {
        fields: &["if"],
        name: "interface limits",
        toggle: Some("toggle_iflims"),
    },
    Feature {
        fields: &["softlims"],
        name: "soft limits",
        toggle: Some("toggle_softlims"),
    },
    Feature {
        fields: &["N", "Cw", "H", "fparm"],
        name: "user costs",
        toggle: None,
    },
    Feature {
        fields: &["z0", "zl", "zu"],
        name: "user variables",
        toggle: None,
    },
    Feature {
        fields: &["userfcn"],
        name: "callbacks",
        toggle: None,
    },
    Feature {
        fields: &["user_constraints"],
        name: "nonlinear user constraints",
        toggle: None,
    },
];

/// Refuses a case that turns on an extension of MATPOWER's, since none is modelled.
pub(super) fn refuse_extensions(source: &Source, script: &Script) -> Result<()> {
    let Some((toggle, &line)) = script.extensions.first_key_value() else {
        return Ok(());
    };
    let what = match FEATURES
        .iter()
        .find(|feature| feature.toggle == Some(toggle))
    {
        Some(feature) => format!("{} (mpc.{})", feature.name, feature.fields[0]),
        None => "an extension".into(),
    };
    let message = format!(
        "{toggle} turns on {what}, which qdpj does not model; delete the statement to solve without"
    );
    Err(source.error(line, message))
}

/// A warning for each feature that is left out, and one for all the fields that are unknown.
pub(super) fn warnings(source: &Source, script: &Script, model: Model) -> Vec<String> {
    let mut fields = relevant_fields(script);
    let mut warnings = Vec::new();
    if model == Model::Dispatch
        && let Some(&line) = fields.get("A")
    {
        let message =
            "the user constraints (mpc.A) are left out of a dispatch; --model dc-opf keeps them";
        warnings.push(source.error(line, message));
    }
    // A DC-OPF reads the user constraints, and a dispatch has had its warning above.
    fields.retain(|name, _| !USER_CONSTRAINTS.contains(name));
    // Each feature takes its fields out of the map, so those that remain are unknown.
    for feature in &FEATURES {
        let present = feature
            .fields
            .iter()
            .filter_map(|name| fields.remove_entry(name));
        let Some((line, names)) = listed(present.collect()) else {
            continue;
        };
        let outcome = match feature.toggle {
            Some(toggle) => format!("as in MATPOWER without {toggle}"),
            None => "so the optimum may differ from MATPOWER's".into(),
        };
        let message = format!("the {} ({names}) are left out, {outcome}", feature.name);
        warnings.push(source.error(line, message));
    }
    if let Some((line, names)) = listed(fields.into_iter().collect()) {
        let message =
            format!("unknown fields are left out, though they may bear on the optimum: {names}");
        warnings.push(source.error(line, message));
    }
    warnings.iter().map(ToString::to_string).collect()
}

/// The outermost fields that hold something besides the tables, each with a line that sets it.
fn relevant_fields(script: &Script) -> BTreeMap<&str, usize> {
    let mut fields = BTreeMap::new();
    for (path, Field { line, content }) in &script.fields {
        let name = path.split('.').next().unwrap_or(path);
        let is_relevant = match content {
            _ if TABLES.contains(&name) || HARMLESS.contains(&name) => false,
            Content::Numbers => script
                .field(path)
                .is_some_and(|value| !value.cells.is_empty()),
            // Text is harmless, unless it stands where a known feature has its data.
            Content::Text(_) => {
                name == "A"
                    || FEATURES
                        .iter()
                        .any(|feature| feature.fields.contains(&name))
            }
            Content::Unknown(_) => true,
        };
        if is_relevant {
            fields.entry(name).or_insert(*line);
        }
    }
    // DC lines that are all out of service would change nothing in MATPOWER either.
    if has_only_idle_dc_lines(script) {
        fields.retain(|name, _| !name.starts_with("dcline"));
    }
    fields
}

fn has_only_idle_dc_lines(script: &Script) -> bool {
    let Some(table) = script.field("dcline") else {
        return false;
    };
    let mut lines = table.cells.chunks(table.columns.max(1));
    lines.all(|line| {
        line.get(DC_LINE_STATUS)
            .is_some_and(|&status| status <= 0.0)
    })
}

/// The first line and the names of some fields, if there are any.
fn listed(fields: Vec<(&str, usize)>) -> Option<(usize, String)> {
    const MOST_NAMED: usize = 20;
    let names: Vec<String> = fields
        .iter()
        .take(MOST_NAMED)
        .map(|(name, _)| format!("mpc.{name}"))
        .collect();
    let more = if fields.len() > MOST_NAMED {
        ", …"
    } else {
        ""
    };
    Some((
        fields.iter().map(|field| field.1).min()?,
        names.join(", ") + more,
    ))
}
