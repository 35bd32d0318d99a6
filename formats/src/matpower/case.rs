//! The buses, generators and branches of a case that are in service.

use std::collections::HashMap;

use qdpj_core::cost::{Piecewise, Terms};
use qdpj_core::limits;
use qdpj_core::matrix::Matrix;

use super::expression::Value;
use super::script::{Content, Script};
use super::{Model, Reading, Scope};
use crate::text::{InputError, Result, Source};

const REFERENCE: f64 = 3.0;
const ISOLATED: f64 = 4.0;
/// An angle limit beyond this many degrees is none.
const FULL_TURN: f64 = 360.0;
/// The columns of the generator table, and those of an unsolved branch table, in format version 2.
const VERSION_2_COLUMNS: (usize, usize) = (21, 13);
const NO_ANGLE_LIMITS: [f64; 2] = [f64::NEG_INFINITY, f64::INFINITY];

#[derive(Debug)]
pub(super) struct Case {
    /// baseMVA, where the model needs it.
    pub base: f64,
    pub buses: Vec<Bus>,
    pub generators: Vec<Generator>,
    pub branches: Vec<Branch>,
}

#[derive(Debug)]
pub(super) struct Bus {
    pub number: u64,
    /// Its row in the table, from zero.
    pub row: usize,
    /// Pd + Gs, in MW.
    pub demand: f64,
    /// A reference bus's Va in radians, times the base power.
    pub fixed_angle: Option<f64>,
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
    /// rateA in MW; infinite for none.
    pub rating: f64,
    /// The flows in MW at ANGMIN and at ANGMAX; infinite for none.
    pub flows_at_angle_limits: [f64; 2],
}

impl Branch {
    /// The flows that keep both its rating and its angle limits.
    pub fn flow_range(&self) -> (f64, f64) {
        // A negative reactance swaps the ends.
        let [by_min, by_max] = self.flows_at_angle_limits;
        (
            by_min.min(by_max).max(-self.rating),
            by_min.max(by_max).min(self.rating),
        )
    }

    pub fn is_limited(&self) -> bool {
        self.flow_range() != (f64::NEG_INFINITY, f64::INFINITY)
    }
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
        self.source.error(
            self.line,
            format!("{} row {}: {}", self.table, self.number, problem.as_ref()),
        )
    }

    fn bound(&self, column: usize) -> Result<f64> {
        match self.cells.get(column - 1) {
            Some(value) if value.is_nan() => {
                Err(self.error(format!("column {column} is NaN; give a number")))
            }
            Some(value) => Ok(if value.abs() > limits::MAGNITUDE {
                f64::INFINITY.copysign(*value)
            } else {
                *value
            }),
            None => Err(self.error(format!("column {column} is missing; complete the row"))),
        }
    }

    fn number(&self, column: usize) -> Result<f64> {
        Some(self.bound(column)?)
            .filter(|value| value.is_finite())
            .ok_or_else(|| self.error(format!("column {column} is infinite; give a finite number")))
    }
}

fn rows<'a>(source: &'a Source, script: &'a Script, table: &'static str) -> Result<Vec<Row<'a>>> {
    let missing = || {
        source.fault(format!(
            "has no `{table}` table; add mpc.{table} = [ ... ]; as MATPOWER's case format \
             describes it"
        ))
    };
    let Value {
        columns,
        cells,
        lines,
        ..
    } = script.field(table).ok_or_else(missing)?;
    let row = |(index, cells)| Row {
        source,
        table,
        number: index + 1,
        line: lines.get(index).or(lines.last()).copied().unwrap_or(1),
        cells,
    };
    Ok(cells
        .chunks((*columns).max(1))
        .enumerate()
        .map(row)
        .collect())
}

impl Case {
    /// In MW.
    pub fn demand(&self) -> f64 {
        self.buses.iter().map(|bus| bus.demand).sum()
    }

    pub fn read(
        source: &Source,
        script: &Script,
        reading: Reading,
        warnings: &mut Vec<String>,
    ) -> Result<Self> {
        let has_network = reading.model == Model::DcOpf;
        let base_row = if has_network {
            rows(source, script, "baseMVA")?.into_iter().next()
        } else {
            None
        };
        let base = base_row.map_or(Ok(100.0), |row| row.number(1))?;
        let mut case = Self {
            base,
            buses: Vec::new(),
            generators: Vec::new(),
            branches: Vec::new(),
        };
        let mut places = HashMap::new();
        for row in rows(source, script, "bus")? {
            let kind = row.number(2)?;
            if places
                .insert(
                    row.number(1)?.to_bits(),
                    (kind != ISOLATED).then_some(case.buses.len()),
                )
                .is_some()
            {
                return Err(row.error(format!(
                    "a second bus has the number {}; give each its own",
                    row.cells[0]
                )));
            }
            if kind != ISOLATED {
                let is_fixed = kind == REFERENCE && has_network && reading.scope != Scope::Ratings;
                let degrees = if is_fixed && row.cells.len() >= 9 {
                    row.number(9)?
                } else {
                    0.0
                };
                case.buses.push(Bus {
                    number: row.cells[0] as u64,
                    row: row.number - 1,
                    demand: row.number(3)? + row.number(5)?,
                    fixed_angle: is_fixed.then_some(degrees.to_radians() * base),
                });
            }
        }
        let bus = |row: &Row, column| {
            let number = row.number(column)?;
            places.get(&number.to_bits()).copied().ok_or_else(|| {
                row.error(format!(
                    "bus {number} is not in the bus table; add it or correct the number"
                ))
            })
        };
        let (generators, costs) = (
            rows(source, script, "gen")?,
            rows(source, script, "gencost")?,
        );
        if costs.len() != generators.len() && costs.len() != 2 * generators.len() {
            let message = format!(
                "gencost has {} rows for {} generators; give one for each, or two with reactive \
                 costs",
                costs.len(),
                generators.len()
            );
            return Err(source.error(costs.first().map_or(1, |row| row.line), message));
        }
        for (row, cost) in generators.iter().zip(&costs) {
            if let (true, Some(bus)) = (row.number(8)? > 0.0, bus(row, 1)?) {
                case.generators.push(Generator {
                    number: row.number,
                    bus,
                    terms: terms(row, cost)?,
                });
            }
        }
        if !(1..=limits::NODES).contains(&case.generators.len()) {
            return Err(source.fault(format!(
                "has {} generators in service; it needs from 1 to the limit of {}",
                case.generators.len(),
                limits::NODES
            )));
        }
        if has_network {
            let branches = rows(source, script, "branch")?;
            let has_angle_limits = reading.scope == Scope::Whole && !is_version_1(script);
            for row in &branches {
                if let (true, Some(from), Some(to)) =
                    (row.number(11)? != 0.0, bus(row, 1)?, bus(row, 2)?)
                {
                    let branch = branch(row, from, to, base)?;
                    case.branches.push(if has_angle_limits {
                        with_angle_limits(branch, row, base)?
                    } else {
                        branch
                    });
                }
            }
            if reading.scope == Scope::Whole && !has_angle_limits {
                warnings.extend(version_warning(&branches));
            }
        }
        Ok(case)
    }
}

/// As MATPOWER's loadcase tells it. In that format, a solved case has flows where the angle limits
/// are.
fn is_version_1(script: &Script) -> bool {
    match script.fields.get("version").map(|field| &field.content) {
        Some(Content::Text(version)) => version == "1",
        Some(_) => false,
        None => script
            .field("gen")
            .is_some_and(|table| table.columns < VERSION_2_COLUMNS.0),
    }
}

/// For a case of version 1 whose branches look like those of version 2.
fn version_warning(branches: &[Row]) -> Option<String> {
    let has_limits = |row: &&Row| angle_limits(row).is_ok_and(|limits| limits != NO_ANGLE_LIMITS);
    let row = branches
        .iter()
        .filter(|row| row.cells.len() == VERSION_2_COLUMNS.1)
        .find(has_limits)?;
    let problem = "the angle limits are left out, as in MATPOWER, since the case counts as format \
        version 1; add mpc.version = '2'; to keep them";
    Some(row.error(problem).to_string())
}

/// ANGMIN and ANGMAX in degrees, as MATPOWER's makeAang counts them: two zeros are no limit, but
/// one is.
fn angle_limits(row: &Row) -> Result<[f64; 2]> {
    if row.cells.len() < VERSION_2_COLUMNS.1 {
        return Ok(NO_ANGLE_LIMITS);
    }
    let (least, most) = (row.bound(12)?, row.bound(13)?);
    if (least == 0.0 && most == 0.0) || (least <= -FULL_TURN && most >= FULL_TURN) {
        return Ok(NO_ANGLE_LIMITS);
    }
    Ok([
        if least < -FULL_TURN {
            f64::NEG_INFINITY
        } else {
            least
        },
        if most > FULL_TURN {
            f64::INFINITY
        } else {
            most
        },
    ])
}

fn with_angle_limits(mut branch: Branch, row: &Row, base: f64) -> Result<Branch> {
    let [least, most] = angle_limits(row)?;
    // The limits are on the buses' angles, of which the phase shift drives no flow.
    branch.flows_at_angle_limits = [least, most]
        .map(|degrees| branch.susceptance * (degrees.to_radians() * base - branch.shift));
    let (lower, upper) = branch.flow_range();
    if least > most || lower > upper || lower == f64::INFINITY || upper == f64::NEG_INFINITY {
        return Err(row.error(format!(
            "no flow within rateA has an angle from ANGMIN {least} to ANGMAX {most}; correct \
             them, or give --ignore-angle-limits"
        )));
    }
    Ok(branch)
}

fn branch(row: &Row, from: usize, to: usize, base: f64) -> Result<Branch> {
    let or = |value: f64, if_zero: f64| if value == 0.0 { if_zero } else { value };
    let susceptance = 1.0 / (row.number(4)? * or(row.number(9)?, 1.0));
    if susceptance.abs() > limits::MAGNITUDE {
        return Err(row.error(
            "the reactance is zero, so its flow is undefined; give a small one such as 1e-5, or \
             merge the buses",
        ));
    }
    Ok(Branch {
        number: row.number,
        from,
        to,
        susceptance,
        shift: row.number(10)?.to_radians() * base,
        rating: or(row.bound(6)?.abs(), f64::INFINITY),
        flows_at_angle_limits: NO_ANGLE_LIMITS,
    })
}

fn terms(generator: &Row, cost: &Row) -> Result<Terms> {
    let (upper, lower) = (generator.bound(9)?, generator.bound(10)?);
    if lower > upper || lower == f64::INFINITY || upper == f64::NEG_INFINITY {
        return Err(generator.error(format!(
            "Pmin is {lower} and Pmax is {upper}, so no output fits; correct them"
        )));
    }
    let mut terms = Terms {
        lower: vec![lower],
        upper: vec![upper],
        ..Terms::zero(1)
    };
    let count = (cost.number(4)? as usize).min(cost.cells.len());
    let values = |count: usize| {
        (0..count)
            .map(|entry| cost.number(5 + entry))
            .collect::<Result<Vec<f64>>>()
    };
    match cost.number(1)? {
        1.0 => {
            let mut points = values(2 * count)?.as_chunks().0.to_vec();
            points.dedup();
            match points[..] {
                [[_, constant]] => terms.constant = constant,
                _ => {
                    terms.piecewise =
                        Some(Piecewise::new(points).map_err(|problem| {
                            cost.error(format!("the piecewise cost {problem}"))
                        })?)
                }
            }
        }
        2.0 => {
            let mut rising = values(count)?.into_iter().rev();
            let [constant, linear, square] = std::array::from_fn(|_| rising.next().unwrap_or(0.0));
            if rising.any(|coefficient| coefficient != 0.0) {
                return Err(cost.error(
                    "the polynomial has a degree above 2; give a quadratic or a piecewise linear \
                     cost",
                ));
            }
            if square < 0.0 {
                return Err(cost.error(format!(
                    "the square's coefficient is {square}, so the cost is not convex; give 0 or \
                     more"
                )));
            }
            (terms.constant, terms.linear, terms.quadratic) = (
                constant,
                vec![linear],
                (square > 0.0).then(|| Matrix::diagonal(&[2.0 * square])),
            );
        }
        other => {
            return Err(cost.error(format!(
                "the cost model is {other}; give 1 for piecewise linear or 2 for polynomial"
            )));
        }
    }
    Ok(terms)
}
