//! The greeting with which a link opens, and the reasons to refuse one.

use std::collections::BTreeMap;

use qdpj_core::method;
use qdpj_formats::bundle::Bundle;
use qdpj_formats::text::quote;
use qdpj_proto::PROTOCOL_VERSION;
use qdpj_proto::v1::Hello;
use tonic::Status;

/// A node's greeting, yet to be addressed.
pub(crate) fn hello(bundle: &Bundle) -> Hello {
    let settings = &bundle.settings;
    let tunable = |value: Option<f64>| value.map_or("auto".into(), |value| format!("{value:e}"));
    let bounds: Vec<u8> = bundle
        .coupling
        .lower
        .iter()
        .chain(&bundle.coupling.upper)
        .flat_map(|bound| (bound + 0.0).to_le_bytes())
        .collect();
    let shared = [
        ("run", bundle.run.clone()),
        ("revision", method::REVISION.to_string()),
        ("nodes", bundle.nodes.to_string()),
        (
            "coupling",
            format!(
                "{} rows, CRC {:08x}",
                bundle.coupling.rows(),
                crc32fast::hash(&bounds)
            ),
        ),
        ("consensus", settings.consensus.name().into()),
        ("rho", tunable(settings.rho)),
        ("delta", tunable(settings.delta)),
        ("gamma", settings.gamma.to_string()),
        ("tau", tunable(settings.tau)),
        ("tolerance", tunable(Some(settings.tolerance))),
        ("max_iterations", settings.max_iterations.to_string()),
        (
            "iterations",
            settings
                .iterations
                .map(|count| count.to_string())
                .unwrap_or_default(),
        ),
        ("seed", settings.seed.to_string()),
    ];
    let nanos = std::time::SystemTime::UNIX_EPOCH
        .elapsed()
        .map_or(0, |time| time.as_nanos() as u64);
    Hello {
        protocol_version: PROTOCOL_VERSION,
        from: bundle.name.clone(),
        settings: BTreeMap::from(shared.map(|(key, value)| (key.into(), value))),
        incarnation: std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), nanos),
        ..Hello::default()
    }
}

/// The in-link that a greeting opens at the node whose own greeting is `own`.
pub(crate) fn admit(
    theirs: &Hello,
    own: &Hello,
    in_neighbours: &[String],
) -> Result<usize, Status> {
    let (from, here) = (quote(&theirs.from), quote(&own.from));
    if theirs.protocol_version != own.protocol_version {
        let versions = format!(
            "protocol version {} at {from}, but {} at {here}",
            theirs.protocol_version, own.protocol_version
        );
        return Err(Status::failed_precondition(format!(
            "{versions}; install the same qdpj on both"
        )));
    }
    if theirs.to != own.from {
        return Err(Status::permission_denied(format!(
            "this is node {here}, not {}; correct the address",
            quote(&theirs.to)
        )));
    }
    let link = in_neighbours.iter().position(|name| *name == theirs.from);
    let link = link.ok_or_else(|| {
        Status::permission_denied(format!(
            "{from} is not an in-neighbour of {here}; correct the `in` and `out` lists"
        ))
    })?;
    // The run's name admits a node where there is no TLS, so it is not given away.
    if theirs.settings.get("run") != own.settings.get("run") {
        let run = quote(theirs.settings.get("run").map_or("", String::as_str));
        return Err(Status::permission_denied(format!(
            "{from} belongs to the run {run}, and {here} to another run; start all nodes from one export"
        )));
    }
    if theirs.settings.get("revision") != own.settings.get("revision") {
        return Err(Status::failed_precondition(format!(
            "{from} and {here} run different releases of the iteration; install the same qdpj on both"
        )));
    }
    let describe = |(key, value): (&String, &String)| {
        let other = theirs.settings.get(key).map_or("", String::as_str);
        (other != value).then(|| {
            format!(
                "`{key}` is {} at {from}, but {} at {here}",
                quote(other),
                quote(value)
            )
        })
    };
    match own.settings.iter().filter_map(describe).collect::<Vec<_>>() {
        differences if differences.is_empty() => Ok(link),
        differences => Err(Status::failed_precondition(format!(
            "{}; give all nodes the same settings",
            differences.join(", and ")
        ))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_node_of_another_release_is_refused() {
        let greeting = |from: &str, settings: &[(&str, &str)]| Hello {
            from: from.into(),
            to: "gas".into(),
            settings: settings
                .iter()
                .map(|&(key, value)| (key.into(), value.into()))
                .collect(),
            ..Hello::default()
        };
        let (settings, neighbours) = ([("run", "a"), ("revision", "2")], ["coal".to_string()]);
        let own = greeting("gas", &settings);
        assert_eq!(
            admit(&greeting("coal", &settings), &own, &neighbours).unwrap(),
            0
        );
        let refusal = admit(&greeting("coal", &settings[..1]), &own, &neighbours).unwrap_err();
        assert!(refusal.message().contains("install the same qdpj"));
    }
}
