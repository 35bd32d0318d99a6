//! The compose file of a problem. It suits `docker compose` and `docker-compose` 1.29 alike.
//!
//! The file has a service and a volume for each node, and two more services that stand in for the
//! launcher. `prepare` runs first, and writes each node's bundle into its volume. `collect` waits
//! for the nodes' results, and writes the run folder. `commands/compose_service.rs` implements
//! both.

use qdpj_formats::problem::Problem;

use crate::digest::digest;
use crate::plan::Plan;
use crate::settings::NodeSettings;

pub const FILE: &str = "docker-compose.yml";
/// The folder under which `prepare` and `collect` mount the nodes' volumes, by number.
pub const VOLUMES: &str = "/nodes";
/// Where `prepare` and `collect` mount the folder of the compose file.
pub const WORK: &str = "/work";
/// Compose prefers a file with one of these names to ours.
pub const PREFERRED_FILES: [&str; 2] = ["compose.yaml", "compose.yml"];
const HEADING: &str =
    "# Made by `qdpj export compose`. `docker compose up` solves, prints the summary, and ends.\n";
/// The start of the second line, which ends in the digest of the rest. That shows any edit.
const SEAL: &str = "# qdpj replaces this file only while the rest has the digest ";
const IMAGE: &str = "qdpj:local";
const BUILD: &str = "build: { context: \".\", args: [\"BUILDER\"] }";
/// SELinux keeps containers out of a user's folder. The usual remedy, `:z`, would relabel the whole
/// folder for good.
const PAST_SELINUX: &str = "security_opt: [\"label=disable\"]";
const AFTER_PREPARE: &str =
    "depends_on: { prepare: { condition: service_completed_successfully } }";
/// Leaves room for Compose's prefix and suffix within a host name's 63 characters.
const LONGEST_SERVICE_NAME: usize = 40;

/// The names of the nodes' services, which are also their host names. A node's own name is used if
/// it is a valid host name and is not reserved.
pub fn services(problem: &Problem) -> Vec<String> {
    let mut names = Vec::new();
    // Names that begin with "node-" are reserved, so a fallback cannot clash with a node's own
    // name.
    for (number, node) in (1..).zip(&problem.nodes) {
        names.push(if suits_a_service(&node.name) {
            node.name.clone()
        } else {
            format!("node-{number}")
        });
    }
    names
}

fn suits_a_service(name: &str) -> bool {
    let is_reserved =
        ["prepare", "collect", "localhost"].contains(&name) || name.starts_with("node-");
    name.len() <= LONGEST_SERVICE_NAME
        && name.starts_with(|c: char| c.is_ascii_lowercase())
        && !name.ends_with('-')
        && !is_reserved
        && name
            .chars()
            .all(|c| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '-')
}

/// Quotes text for YAML, so that Compose expands no variable in it. A JSON string is valid YAML.
fn text(text: &str) -> String {
    serde_json::Value::from(text.replace('$', "$$")).to_string()
}

/// The text of the compose file. `problem_words` are the arguments from which a container reads the
/// same problem. `image` names the image that is built, unless `--image` gives one.
pub fn file(plan: &Plan, problem_words: &[String], image: Option<&str>) -> String {
    let options = &plan.launch.nodes;
    let services = services(&plan.problem);
    let name = text(options.image.as_deref().or(image).unwrap_or(IMAGE));
    // Only `prepare` builds the image. Without a pull policy, Compose would first try to pull it,
    // and would never build it a second time.
    let (built, image) = match options.image {
        Some(_) => (name.clone(), name),
        None => (
            format!("{name}\n    pull_policy: build\n    {BUILD}"),
            format!("{name}\n    pull_policy: never"),
        ),
    };
    let arguments = service_arguments(problem_words, options);
    let volumes: String = (1..=services.len())
        .map(|number| format!("\n      - node-{number}:{VOLUMES}/{number}"))
        .collect();
    let mut file = format!(
        "services:
  # Gives each node a volume with its own data and a new key. As root, it can hand them over.
  prepare:
    image: {built}
    command: [\"compose-service\", \"prepare\", {arguments}]
    user: \"0\"
    network_mode: none
    {PAST_SELINUX}
    volumes:
      - .:{WORK}:ro{volumes}
  # Waits for the nodes' results, and writes a run folder under runs/ for this folder's owner.
  collect:
    image: {image}
    command: [\"compose-service\", \"collect\", {arguments}]
    user: \"0\"
    network_mode: none
    {PAST_SELINUX}
    working_dir: {WORK}
    {AFTER_PREPARE}
    volumes:
      - .:{WORK}{volumes}
"
    );
    for (number, service) in (1..).zip(&services) {
        file += &node_service(service, number, &image);
    }
    file += "volumes:\n";
    file.extend((1..=services.len()).map(|number| format!("  node-{number}:\n")));
    sealed(&file)
}

/// The arguments of `prepare` and `collect`, as the items of a YAML list.
fn service_arguments(problem_words: &[String], options: &NodeSettings) -> String {
    // Only the options that affect a bundle are passed on. Compose itself deals with the image.
    let mut words = problem_words.to_vec();
    if options.insecure {
        words.push("--insecure".into());
    }
    if options.discover {
        words.push("--discover".into());
    }
    if let Some(time) = options.timeout {
        words.push(format!("--timeout={}", time.as_secs_f64()));
    }
    if let Some(time) = options.checkpoint_interval {
        words.push(format!("--checkpoint-interval={}", time.as_secs_f64()));
    }
    let items: Vec<String> = words.iter().map(|word| text(word)).collect();
    items.join(", ")
}

fn node_service(service: &str, number: usize, image: &str) -> String {
    let user = super::image::USER;
    format!(
        "  \"{service}\":
    image: {image}
    command: [\"node\", \"--service\", \"--config\", \"/node\"]
    user: \"{user}:{user}\"
    restart: on-failure:10
    {AFTER_PREPARE}
    volumes:
      - node-{number}:/node
"
    )
}

fn sealed(body: &str) -> String {
    format!("{HEADING}{SEAL}{}\n{body}", digest(body.as_bytes()))
}

/// Whether qdpj wrote this text, and no one has edited it.
pub fn is_unedited(text: &str) -> bool {
    // The first two lines are the heading and the digest, and the rest is the body.
    text.splitn(3, '\n')
        .nth(2)
        .is_some_and(|body| sealed(body) == text)
}

/// Adds the digest to a file that version 0.1.0 wrote without one, so that it can be compared with
/// a new file. Returns `None` for any other text.
pub fn with_seal(text: &str) -> Option<String> {
    text.strip_prefix(HEADING)
        .filter(|body| !body.contains(SEAL))
        .map(sealed)
}
