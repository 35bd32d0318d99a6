//! Makes one run of the results of nodes that were started by hand.

use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};

use anyhow::{Result, bail, ensure};
use qdpj_core::graph::Graph;
use qdpj_formats::bundle::{Bundle, CONFIG_FILE};
use qdpj_formats::link::LinkModel;
use qdpj_formats::problem::{Node, Origin, Problem};
use qdpj_formats::text::quote;
use qdpj_node::{RESULT_FILE, read_result};
use qdpj_proto::v1::Outcome;

use crate::backend::RunOutcome;
use crate::plan::Plan;
use crate::record::Run;
use crate::settings::LaunchSettings;

/// Joins the nodes in these folders, each of which holds a bundle and its result. There must be at
/// least one folder.
pub fn join(folders: &[PathBuf]) -> Result<Run> {
    let mut nodes = Vec::new();
    for folder in folders {
        nodes.push(read_node(folder)?);
    }
    // The folders may come in any order, but a result lists the nodes as the topology did.
    nodes.sort_by_key(|(bundle, _)| bundle.index);
    let (bundles, outcomes): (Vec<Bundle>, Vec<Outcome>) = nodes.into_iter().unzip();
    let name = bundles[0].run.clone();
    ensure!(
        bundles.iter().all(|bundle| bundle.run == name),
        "these bundles belong to several runs; give those of one"
    );
    let plan = Plan::of_run(problem(bundles)?, LaunchSettings::default(), name)?;
    let outcome = RunOutcome::unsupervised(outcomes.into_iter().map(Some).collect(), None);
    let mut run = Run::assemble(&plan, outcome, "qdpj-node --config BUNDLE".into());
    // Nodes that were started by hand had no backend, so the plan's default is replaced.
    run.result.setup.backend = "bundles".into();
    Ok(run)
}

fn read_node(folder: &Path) -> Result<(Bundle, Outcome)> {
    let bundle = Bundle::read(&folder.join(CONFIG_FILE))?;
    let path = folder.join(RESULT_FILE);
    ensure!(
        path.exists(),
        "node {} has no result yet; when it has finished, copy its result.json to {}",
        quote(&bundle.name),
        folder.display()
    );
    let outcome = read_result(&path)?;
    ensure!(
        outcome.run == bundle.run && outcome.name == bundle.name,
        "{} is the result of another node or run; copy the right one",
        path.display()
    );
    Ok((bundle, outcome))
}

/// Rebuilds the problem from its bundles. Row names and link models are left out.
fn problem(bundles: Vec<Bundle>) -> Result<Problem> {
    Ok(Problem {
        graph: graph(&bundles)?,
        recipe: None,
        // Every bundle of a run holds the same shared rows and settings.
        coupling: bundles[0].coupling.clone(),
        settings: bundles[0].settings.clone(),
        nodes: bundles
            .into_iter()
            .map(|bundle| Node::new(bundle.name, bundle.data))
            .collect(),
        row_names: Vec::new(),
        link_model: LinkModel::default(),
        link_models: BTreeMap::new(),
        origin: Origin::Nodes,
        warnings: Vec::new(),
    })
}

fn graph(bundles: &[Bundle]) -> Result<Graph> {
    let names = bundles.iter().map(|bundle| &bundle.name);
    let index: HashMap<&String, usize> = names.zip(0..).collect();
    let mut links = Vec::new();
    for (from, bundle) in bundles.iter().enumerate() {
        for link in &bundle.outgoing {
            // The graph is strongly connected, so if any bundle is missing, a link leads to one.
            let Some(&to) = index.get(&link.name) else {
                bail!(
                    "the bundle of node {} is missing; give all {} of the run",
                    quote(&link.name),
                    bundles[0].nodes
                );
            };
            links.push((from, to));
        }
    }
    Ok(Graph::new(bundles.len(), links))
}
