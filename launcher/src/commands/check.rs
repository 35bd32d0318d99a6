//! `qdpj check`: reads a problem or a graph, and prints facts about it without solving.

use std::process::ExitCode;

use anyhow::Result;
use qdpj_core::graph::Graph;
use qdpj_formats::InputError;
use qdpj_formats::topology::{self, Loaded};
use serde_json::{Value, json};

use super::options::ProblemOptions;
use super::output;
use crate::plan::Plan;
use crate::settings::LaunchSettings;
use crate::terminal::{columns, say};

#[derive(Debug, clap::Args)]
#[command(mut_arg("file", |file| file.help("A topology (.toml), a MATPOWER case (.m, .mat), or a \
                                            graph file")))]
pub struct Arguments {
    #[command(flatten)]
    problem: ProblemOptions,
    /// Print JSON instead of a table
    #[arg(long)]
    json: bool,
}

fn graph_facts(graph: &Graph) -> Value {
    let diameter = graph.diameter();
    json!({
        "nodes": graph.nodes(),
        "links": graph.links().count(),
        "strongly_connected": diameter.is_some(),
        "diameter": diameter,
    })
}

/// The facts as a table for people.
fn readable(facts: &Value) -> String {
    let mut rows = Vec::new();
    for (key, value) in facts.as_object().into_iter().flatten() {
        let value = match value {
            Value::Null => "none".into(),
            Value::Bool(true) => "yes".into(),
            Value::Bool(false) => "no".into(),
            Value::String(text) => text.clone(),
            number => number.to_string(),
        };
        rows.push(vec![key.replace('_', " "), value]);
    }
    columns(&rows)
}

impl Arguments {
    pub fn execute(&self) -> Result<ExitCode> {
        let (facts, disconnection) = if topology::is_problem_file(&self.problem.file) {
            self.of_problem()?
        } else {
            self.of_graph()?
        };
        say(if self.json {
            serde_json::to_string_pretty(&facts)?
        } else {
            readable(&facts)
        });
        // A graph that is not strongly connected is an error, but its facts are printed first.
        disconnection.map_or(Ok(ExitCode::SUCCESS), |error| Err(error.into()))
    }

    fn of_graph(&self) -> Result<(Value, Option<InputError>)> {
        let file = self.problem.read_graph()?;
        Ok((graph_facts(&file.graph), file.disconnection()))
    }

    fn of_problem(&self) -> Result<(Value, Option<InputError>)> {
        // `load` accepts a graph that is not strongly connected, which `read` would refuse.
        let Loaded {
            problem,
            disconnection,
        } = topology::load(&self.problem.file, &self.problem.overrides()?)?;
        let mut facts = graph_facts(&problem.graph);
        let variables = problem.nodes.iter().map(|node| node.data.a.columns());
        facts["rows"] = problem.coupling.rows().into();
        facts["variables"] = variables.sum::<usize>().into();
        facts["method"] = problem.settings.method.name.into();
        facts["consensus"] = problem.settings.consensus.name().into();
        if disconnection.is_none() {
            // Making a plan adds the warnings that a run would print.
            let plan = Plan::new(problem, LaunchSettings::default())?;
            output::print_warnings(&plan.problem.warnings);
        } else {
            output::print_warnings(&problem.warnings);
        }
        Ok((facts, disconnection))
    }
}
