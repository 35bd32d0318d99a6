//! The buses, generators and branches of a case that are in service.

use std::collections::HashMap;

use qdpj_core::cost::{Piecewise, Terms};
use qdpj_core::limits;
use qdpj_core::matrix::Matrix;

use super::Model;
use super::expression::{Value, Workspace};
use crate::text::{InputError, Result, Source};

const ISOLATED: f64 = 4.0;

#[derive(Debug)]
pub(super) struct Case {
    pub buses: Vec<Bus>,
    pub generators: Vec<Generator>,
    pub branches: Vec<Branch>,
}

#[derive(Debug)]
pub(super) struct Bus {
    pub number: u64,
    /// Pd + Gs, in MW.
    pub demand: f64,
}

#[derive(Debug)]
pub(super) struct Generator {
    /// Its row in the table, from one.
    pub number: usize,
    pub bus: usize,
    pub terms: Terms,
}

#[derive(Debug)]
pub(super) struct Branch {
    /// Its row in the table, from one.
    pub number: usize,
    pub from: usize,
    pub to: usize,
    pub susceptance: f64,
    /// The phase shift in radians, times the base power.
    pub shift: f64,
    /// In MW; infinite for none.
    pub limit: f64,
}

/// A row of a table. Its columns are counted from one, as MATPOWER's manual counts them.
struct Row<'a> {
    source: &'a Source,
    table: &'static str,
    number: usize,
    line: usize,
    cells: &'a [f64],
}

impl Row<'_> {
    fn error(&self, problem: impl AsRef<str>) -> InputError {
        self.source.error(self.line, format!("{} row {}: {}", self.table, self.number, problem.as_ref()))
    }

    fn bound(&self, column: usize) -> Result<f64> {
        match self.cells.get(column - 1) {
            Some(value) if value.is_nan() => Err(self.error(format!("column {column} is NaN; give a number"))),
            Some(value) => Ok(if value.abs() > limits::MAGNITUDE { f64::INFINITY.copysign(*value) } else { *value }),
            None => Err(self.error(format!("column {column} is missing; complete the row"))),
        }
    }

    fn number(&self, column: usize) -> Result<f64> {
        Some(self.bound(column)?)
            .filter(|value| value.is_finite())
            .ok_or_else(|| self.error(format!("column {column} is infinite; give a finite number")))
    }
}

fn rows<'a>(source: &'a Source, workspace: &'a Workspace, table: &'static str) -> Result<Vec<Row<'a>>> {
    let missing = || {
        source
            .fault(format!("has no `{table}` table; add mpc.{table} = [ ... ]; as MATPOWER's case format describes it"))
    };
    let Value { columns, cells, lines, .. } = workspace.get(table).ok_or_else(missing)?;
    let row = |(index, cells)| Row {
        source,
        table,
        number: index + 1,
        line: lines.get(index).or(lines.last()).copied().unwrap_or(1),
        cells,
    };
    Ok(cells.chunks((*columns).max(1)).enumerate().map(row).collect())
}

impl Case {
    pub fn read(source: &Source, model: Model) -> Result<Self> {
        let workspace = super::script::run(source)?;
        let mut case = Self { buses: Vec::new(), generators: Vec::new(), branches: Vec::new() };
        let mut places = HashMap::new();
        for row in rows(source, &workspace, "bus")? {
            let is_live = row.number(2)? != ISOLATED;
            if places.insert(row.number(1)?.to_bits(), is_live.then_some(case.buses.len())).is_some() {
                return Err(row.error(format!("a second bus has the number {}; give each its own", row.cells[0])));
            }
            if is_live {
                case.buses.push(Bus { number: row.cells[0] as u64, demand: row.number(3)? + row.number(5)? });
            }
        }
        let bus = |row: &Row, column| {
            let number = row.number(column)?;
            places
                .get(&number.to_bits())
                .copied()
                .ok_or_else(|| row.error(format!("bus {number} is not in the bus table; add it or correct the number")))
        };
        let (generators, costs) = (rows(source, &workspace, "gen")?, rows(source, &workspace, "gencost")?);
        if costs.len() != generators.len() && costs.len() != 2 * generators.len() {
            let message = format!(
                "gencost has {} rows for {} generators; give one for each, or two with reactive costs",
                costs.len(),
                generators.len()
            );
            return Err(source.error(costs.first().map_or(1, |row| row.line), message));
        }
        for (row, cost) in generators.iter().zip(&costs) {
            if let (true, Some(bus)) = (row.number(8)? > 0.0, bus(row, 1)?) {
                case.generators.push(Generator { number: row.number, bus, terms: terms(row, cost)? });
            }
        }
        if !(1..=limits::NODES).contains(&case.generators.len()) {
            return Err(source.fault(format!(
                "has {} generators in service; it needs from 1 to the limit of {}",
                case.generators.len(),
                limits::NODES
            )));
        }
        if model == Model::DcOpf {
            let base = rows(source, &workspace, "baseMVA")?.first().map_or(Ok(100.0), |row| row.number(1))?;
            for row in rows(source, &workspace, "branch")? {
                if let (true, Some(from), Some(to)) = (row.number(11)? != 0.0, bus(&row, 1)?, bus(&row, 2)?) {
                    case.branches.push(branch(&row, from, to, base)?);
                }
            }
        }
        Ok(case)
    }
}

fn branch(row: &Row, from: usize, to: usize, base: f64) -> Result<Branch> {
    let or = |value: f64, if_zero: f64| if value == 0.0 { if_zero } else { value };
    let susceptance = 1.0 / (row.number(4)? * or(row.number(9)?, 1.0));
    if susceptance.abs() > limits::MAGNITUDE {
        return Err(row.error(
            "the reactance is zero, so its flow is undefined; give a small one such as 1e-5, or merge the buses",
        ));
    }
    Ok(Branch {
        number: row.number,
        from,
        to,
        susceptance,
        shift: row.number(10)?.to_radians() * base,
        limit: or(row.bound(6)?.abs(), f64::INFINITY),
    })
}

fn terms(generator: &Row, cost: &Row) -> Result<Terms> {
    let (upper, lower) = (generator.bound(9)?, generator.bound(10)?);
    if lower > upper || lower == f64::INFINITY || upper == f64::NEG_INFINITY {
        return Err(generator.error(format!("Pmin is {lower} and Pmax is {upper}, so no output fits; correct them")));
    }
    let mut terms = Terms { lower: vec![lower], upper: vec![upper], ..Terms::zero(1) };
    let count = (cost.number(4)? as usize).min(cost.cells.len());
    let values = |count: usize| (0..count).map(|entry| cost.number(5 + entry)).collect::<Result<Vec<f64>>>();
    match cost.number(1)? {
        1.0 => {
            let mut points = values(2 * count)?.as_chunks().0.to_vec();
            points.dedup();
            match points[..] {
                [[_, constant]] => terms.constant = constant,
                _ => {
                    terms.piecewise = Some(
                        Piecewise::new(points)
                            .map_err(|problem| cost.error(format!("the piecewise cost {problem}")))?,
                    )
                }
            }
        }
        2.0 => {
            let mut rising = values(count)?.into_iter().rev();
            let [constant, linear, square] = std::array::from_fn(|_| rising.next().unwrap_or(0.0));
            if rising.any(|coefficient| coefficient != 0.0) {
                return Err(
                    cost.error("the polynomial has a degree above 2; give a quadratic or a piecewise linear cost")
                );
            }
            if square < 0.0 {
                return Err(cost.error(format!(
                    "the square's coefficient is {square}, so the cost is not convex; give 0 or more"
                )));
            }
            (terms.constant, terms.linear, terms.quadratic) =
                (constant, vec![linear], (square > 0.0).then(|| Matrix::diagonal(&[2.0 * square])));
        }
        other => {
            return Err(
                cost.error(format!("the cost model is {other}; give 1 for piecewise linear or 2 for polynomial"))
            );
        }
    }
    Ok(terms)
}
