//! The greeting with which a link opens, and the reasons to refuse one.
//!
//! Every node derives its steps from the agreed integers and its own settings. Nodes with different
//! settings would drift apart without any error. So the greeting carries those settings, and the
//! receiver compares them with its own.

use std::collections::BTreeMap;
use std::hash::{BuildHasher, RandomState};
use std::time::SystemTime;

use qdpj_core::method;
use qdpj_core::problem::Coupling;
use qdpj_formats::bundle::Bundle;
use qdpj_formats::text::quote;
use qdpj_proto::PROTOCOL_VERSION;
use qdpj_proto::v1::Hello;
use tonic::Status;

/// The key of the run's name among a greeting's settings.
pub(super) const RUN: &str = "run";
const REVISION: &str = "revision";

/// A node's greeting. Each out-link fills in the addressee and the epoch.
pub(crate) fn hello(bundle: &Bundle, is_managed: bool) -> Hello {
    let mut settings = shared_settings(bundle);
    if bundle.is_live && is_managed {
        // The launcher's orders change these two while the links stay up. The launcher itself makes
        // sure that they are the same at all nodes.
        settings.retain(|key, _| key != "nodes" && key != "coupling");
    }
    if bundle.is_live {
        settings.insert("live".into(), true.to_string());
    }
    Hello {
        protocol_version: PROTOCOL_VERSION,
        from: bundle.name.clone(),
        settings,
        incarnation: new_incarnation(),
        ..Hello::default()
    }
}

/// All that two nodes must have in common in order to take the same steps.
fn shared_settings(bundle: &Bundle) -> BTreeMap<String, String> {
    let settings = &bundle.settings;
    let iterations = settings.iterations.map(|count| count.to_string());
    // Rust prints a float with enough digits to read it back, so equal texts mean equal numbers.
    let shared = [
        (RUN, bundle.run.clone()),
        (REVISION, method::REVISION.to_string()),
        ("nodes", bundle.nodes.to_string()),
        ("coupling", digest(&bundle.coupling)),
        ("method", settings.method.name.into()),
        ("consensus", settings.consensus.name().into()),
        ("rho", number_or_auto(settings.rho)),
        ("delta", number_or_auto(settings.delta)),
        ("gamma", settings.gamma.to_string()),
        ("tau", number_or_auto(settings.tau)),
        ("tolerance", format!("{:e}", settings.tolerance)),
        ("max_iterations", settings.max_iterations.to_string()),
        ("iterations", iterations.unwrap_or_default()),
        ("seed", settings.seed.to_string()),
    ];
    shared.map(|(key, value)| (key.into(), value)).into()
}

fn number_or_auto(value: Option<f64>) -> String {
    value.map_or("auto".into(), |value| format!("{value:e}"))
}

/// A short stand-in for the shared rows' bounds, which may be millions of numbers.
fn digest(coupling: &Coupling) -> String {
    let mut checksum = crc32fast::Hasher::new();
    for bound in coupling.lower.iter().chain(&coupling.upper) {
        // Adding zero turns −0 into 0, which is the same bound.
        checksum.update(&(bound + 0.0).to_le_bytes());
    }
    format!("{} rows, CRC {:08x}", coupling.rows(), checksum.finalize())
}

/// A number that differs at every start, by which the neighbours notice a restart.
fn new_incarnation() -> u64 {
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    // `RandomState` has random keys from the system, so the number differs even if the clock is the
    // same.
    RandomState::new().hash_one(now.as_nanos() as u64)
}

/// Whether a greeting may open an in-link at the node whose own greeting is `own`.
pub(super) fn admit(theirs: &Hello, own: &Hello, in_neighbours: &[String]) -> Result<(), Status> {
    let (from, here) = (quote(&theirs.from), quote(&own.from));
    // The version comes first, since the other fields may mean something else in another one.
    if theirs.protocol_version != own.protocol_version {
        return Err(Status::failed_precondition(format!(
            "protocol version {} at {from}, but {} at {here}; install the same qdpj on both",
            theirs.protocol_version, own.protocol_version
        )));
    }
    if theirs.to != own.from {
        return Err(Status::permission_denied(format!(
            "this is node {here}, not {}; correct the address",
            quote(&theirs.to)
        )));
    }
    if !in_neighbours.contains(&theirs.from) {
        return Err(Status::permission_denied(format!(
            "{from} is not an in-neighbour of {here}; correct the `in` and `out` lists"
        )));
    }
    compare_settings(theirs, own)
}

fn compare_settings(theirs: &Hello, own: &Hello) -> Result<(), Status> {
    let (from, here) = (quote(&theirs.from), quote(&own.from));
    // Without TLS, the run's name is the password. So the refusal must not show this node's, as the
    // general comparison below would.
    if theirs.settings.get(RUN) != own.settings.get(RUN) {
        return Err(Status::permission_denied(format!(
            "{from} belongs to the run {}, and {here} to another run; start all nodes from one \
             export",
            quote(setting(theirs, RUN))
        )));
    }
    // No setting can mend a difference of revision, so it has a message of its own.
    if theirs.settings.get(REVISION) != own.settings.get(REVISION) {
        return Err(Status::failed_precondition(format!(
            "{from} and {here} run different releases of the iteration; install the same qdpj on \
             both"
        )));
    }
    let mut differences = Vec::new();
    for (key, value) in &own.settings {
        let other = setting(theirs, key);
        if other != value {
            let (other, value) = (quote(other), quote(value));
            differences.push(format!(
                "`{key}` is {other} at {from}, but {value} at {here}"
            ));
        }
    }
    if differences.is_empty() {
        return Ok(());
    }
    Err(Status::failed_precondition(format!(
        "{}; give all nodes the same settings",
        differences.join(", and ")
    )))
}

fn setting<'a>(hello: &'a Hello, key: &str) -> &'a str {
    hello.settings.get(key).map_or("", String::as_str)
}

#[cfg(test)]
mod tests {
    use tonic::Code;

    use super::*;

    fn greeting(from: &str, settings: &[(&str, &str)]) -> Hello {
        Hello {
            from: from.into(),
            to: "gas".into(),
            settings: settings
                .iter()
                .map(|&(key, value)| (key.into(), value.into()))
                .collect(),
            ..Hello::default()
        }
    }

    #[test]
    fn a_node_of_another_release_is_refused() {
        let settings = [("run", "a"), ("revision", "2")];
        let neighbours = ["coal".to_string()];
        let own = greeting("gas", &settings);
        admit(&greeting("coal", &settings), &own, &neighbours).unwrap();
        let refusal = admit(&greeting("coal", &settings[..1]), &own, &neighbours).unwrap_err();
        assert!(refusal.message().contains("install the same qdpj"));
    }

    const SETTINGS: [(&str, &str); 3] = [("run", "secret"), ("rho", "auto"), ("seed", "1")];

    fn admit_at_gas(theirs: &Hello) -> Result<(), Status> {
        let neighbours = ["hydro".into(), "coal".into()];
        admit(theirs, &greeting("gas", &SETTINGS), &neighbours)
    }

    #[track_caller]
    fn assert_refused(theirs: &Hello, code: Code, beginning: &str) {
        let refusal = admit_at_gas(theirs).unwrap_err();
        assert_eq!(refusal.code(), code);
        assert!(refusal.message().starts_with(beginning), "{refusal}");
        assert!(!refusal.message().contains("secret"), "{refusal}");
    }

    #[test]
    fn each_in_neighbour_is_admitted() {
        assert!(admit_at_gas(&greeting("hydro", &SETTINGS)).is_ok());
        assert!(admit_at_gas(&greeting("coal", &SETTINGS)).is_ok());
    }

    #[test]
    fn another_protocol_version_is_refused() {
        let mut theirs = greeting("coal", &SETTINGS);
        theirs.protocol_version = 9;
        let message = r#"protocol version 9 at "coal", but 0 at "gas";"#;
        assert_refused(&theirs, Code::FailedPrecondition, message);
    }

    #[test]
    fn a_greeting_for_another_node_is_refused() {
        let mut theirs = greeting("coal", &SETTINGS);
        theirs.to = "wind".into();
        let message = r#"this is node "gas", not "wind";"#;
        assert_refused(&theirs, Code::PermissionDenied, message);
    }

    #[test]
    fn a_node_that_is_no_in_neighbour_is_refused() {
        let message = r#""wind" is not an in-neighbour of "gas";"#;
        assert_refused(
            &greeting("wind", &SETTINGS),
            Code::PermissionDenied,
            message,
        );
    }

    #[test]
    fn a_node_of_another_run_is_refused_and_not_told_this_one() {
        let theirs = greeting("coal", &[("run", "old"), ("rho", "auto"), ("seed", "1")]);
        let message = r#""coal" belongs to the run "old", and "gas" to another run;"#;
        assert_refused(&theirs, Code::PermissionDenied, message);
    }

    #[test]
    fn every_setting_that_differs_or_is_missing_is_named() {
        let theirs = greeting("coal", &[("run", "secret"), ("rho", "1e0")]);
        let message = concat!(
            r#"`rho` is "1e0" at "coal", but "auto" at "gas", and "#,
            r#"`seed` is "" at "coal", but "1" at "gas";"#
        );
        assert_refused(&theirs, Code::FailedPrecondition, message);
    }

    #[test]
    fn the_digest_tells_bounds_apart_but_not_the_two_zeros() {
        let [zero, negative_zero, one] =
            [0.0, -0.0, 1.0].map(|bound| digest(&Coupling::equals(vec![bound])));
        // Other releases must find the same: this is the CRC-32 of sixteen zero bytes.
        assert_eq!(zero, "1 rows, CRC ecbb4b55");
        assert_eq!(zero, negative_zero);
        assert_ne!(zero, one);
    }
}
