//! Linear limits on angles and outputs: further reference buses, and the user's constraints.

use std::collections::BTreeMap;

use qdpj_core::limits;

use super::case::Case;
use super::matlab::{Content, Script, Value};
use super::network;
use crate::arrays::is_empty_range;
use crate::text::{InputError, Result, Source};

/// MATPOWER's solvers treat a bound of this size or more as no bound.
const NO_BOUND: f64 = 1e10;
/// Weights count as summing to zero if their sum is below this share of their magnitudes.
const CANCELLED: f64 = 1e-12;

/// lower ≤ Σ weight·angle + Σ weight·output ≤ upper, with outputs in MW and angles in radians times
/// the base power. The angles' weights sum to zero on each island, so only their differences
/// matter.
#[derive(Debug)]
pub(super) struct Constraint {
    pub name: String,
    /// The weights of angles, as (bus, weight).
    pub angles: Vec<(usize, f64)>,
    /// The weights of outputs, as (generator, weight).
    pub outputs: Vec<(usize, f64)>,
    pub lower: f64,
    pub upper: f64,
}

/// Reads the constraints of a case. It warns of a second reference bus in an island, which is more
/// often a slip than meant.
pub(super) fn read(
    source: &Source,
    script: &Script,
    case: &Case,
    warnings: &mut Vec<String>,
) -> Result<Vec<Constraint>> {
    let anchors = Anchors::new(case);
    let mut constraints = further_references(case, &anchors);
    if let Some(first) = constraints.first() {
        // `further_references` lists the bus first and its anchor second.
        let [other, anchor] = [0, 1].map(|at| case.buses[first.angles[at].0].number);
        let message = format!(
            "the connected buses {anchor} and {other} are both reference buses, so both angles \
             are fixed at their Va, as in MATPOWER; if that is not meant, give all but one the \
             type 2"
        );
        warnings.push(source.fault(message).to_string());
    }
    if let Some(user) = UserConstraints::read(source, script, case)? {
        for row in 0..user.matrix.rows {
            constraints.extend(user.constraint(row, &anchors)?);
        }
    }
    Ok(constraints)
}

/// The *anchor* of each island: its first reference bus, from which its angles are measured.
struct Anchors {
    /// For each bus, the first bus of its island, which names the island.
    islands: Vec<usize>,
    /// For each island that has an anchor, that bus and its angle.
    first: BTreeMap<usize, (usize, f64)>,
}

impl Anchors {
    fn new(case: &Case) -> Self {
        let islands = network::first_buses(case);
        let mut first = BTreeMap::new();
        for (bus, angle) in references(case) {
            first.entry(islands[bus]).or_insert((bus, angle));
        }
        Self { islands, first }
    }
}

/// The reference buses, each with its fixed angle.
fn references(case: &Case) -> impl Iterator<Item = (usize, f64)> {
    case.buses
        .iter()
        .enumerate()
        .filter_map(|(index, bus)| Some((index, bus.fixed_angle?)))
}

/// Fixes the angle of each reference bus that is not the first of its island.
fn further_references(case: &Case, anchors: &Anchors) -> Vec<Constraint> {
    let mut constraints = Vec::new();
    for (bus, angle) in references(case) {
        let (anchor, anchor_angle) = anchors.first[&anchors.islands[bus]];
        if bus != anchor {
            constraints.push(Constraint {
                name: format!("angle of the reference bus {}", case.buses[bus].number),
                angles: vec![(bus, 1.0), (anchor, -1.0)],
                outputs: Vec::new(),
                lower: angle - anchor_angle,
                upper: angle - anchor_angle,
            });
        }
    }
    constraints
}

/// What a column of mpc.A stands for.
#[derive(Clone, Copy)]
enum Column {
    Angle(usize),
    Output(usize),
    /// A bus or generator that is out of service. MATPOWER deletes such columns.
    Idle,
    /// A voltage magnitude or a reactive output.
    AcOnly,
    UserVariable,
}

/// mpc.l ≤ mpc.A x ≤ mpc.u, with x in radians and per unit.
struct UserConstraints<'a> {
    source: &'a Source,
    case: &'a Case,
    line: usize,
    matrix: &'a Value,
    columns: Vec<Column>,
    lower: Vec<f64>,
    upper: Vec<f64>,
}

fn fault(source: &Source, line: usize, problem: impl AsRef<str>) -> InputError {
    source.error(
        line,
        format!(
            "the user constraints mpc.l ≤ mpc.A x ≤ mpc.u: {}",
            problem.as_ref()
        ),
    )
}

/// A field's numbers with its line, unless it is absent or empty.
fn numbers<'a>(
    source: &Source,
    script: &'a Script,
    name: &str,
) -> Result<Option<(&'a Value, usize)>> {
    let Some(field) = script.fields.get(name) else {
        return Ok(None);
    };
    let reason = match &field.content {
        Content::Numbers => {
            return Ok(script
                .field(name)
                .filter(|value| !value.cells.is_empty())
                .map(|value| (value, field.line)));
        }
        Content::Text(_) => "it holds no numbers".into(),
        Content::Unknown(reason) => reason.to_string(),
    };
    let remedy = "write it out, or run the case in MATLAB or Octave and write it with savecase";
    Err(fault(
        source,
        field.line,
        format!("mpc.{name} cannot be read, as {reason}; {remedy}"),
    ))
}

/// The field `name` as one bound for each row. A single number serves all rows, and so does
/// `absent` if there is no such field.
fn bounds(
    source: &Source,
    script: &Script,
    name: &str,
    rows: usize,
    absent: f64,
) -> Result<Vec<f64>> {
    let Some((value, line)) = numbers(source, script, name)? else {
        return Ok(vec![absent; rows]);
    };
    if ![1, rows].contains(&value.cells.len()) || value.cells.iter().any(|bound| bound.is_nan()) {
        return Err(fault(
            source,
            line,
            format!("mpc.A has {rows} row(s); give mpc.{name} a number for each"),
        ));
    }
    let bounds = value.cells.iter().copied().cycle().take(rows);
    Ok(bounds.map(infinite_if_no_bound).collect())
}

fn infinite_if_no_bound(bound: f64) -> f64 {
    if bound.abs() >= NO_BOUND {
        f64::INFINITY.copysign(bound)
    } else {
        bound
    }
}

/// What each column of mpc.A stands for. MATPOWER tells the two layouts apart by their width: Va
/// and Pg for DC, and Va, Vm, Pg and Qg for AC. The user's own variables may follow either.
fn layout(script: &Script, case: &Case, width: usize) -> Vec<Column> {
    // mpc.A has a column for every row of the two tables, also for those out of service.
    let [mut angles, mut outputs] = ["bus", "gen"]
        .map(|table| vec![Column::Idle; script.field(table).map_or(0, |table| table.rows)]);
    for (index, bus) in case.buses.iter().enumerate() {
        angles[bus.row] = Column::Angle(index);
    }
    for (index, generator) in case.generators.iter().enumerate() {
        outputs[generator.number - 1] = Column::Output(index);
    }
    let is_ac = width >= 2 * (angles.len() + outputs.len());
    let mut columns = Vec::new();
    for block in [angles, outputs] {
        columns.extend(&block);
        if is_ac {
            columns.extend(block.iter().map(|column| match column {
                Column::Idle => Column::Idle,
                _ => Column::AcOnly,
            }));
        }
    }
    // The list is never cut short, so the caller can tell that the matrix is too narrow.
    columns.resize(width.max(columns.len()), Column::UserVariable);
    columns
}

impl<'a> UserConstraints<'a> {
    fn read(source: &'a Source, script: &'a Script, case: &'a Case) -> Result<Option<Self>> {
        let Some((matrix, line)) = numbers(source, script, "A")? else {
            return Ok(None);
        };
        let columns = layout(script, case, matrix.columns);
        if matrix.columns < columns.len() {
            let found = matrix.columns;
            let needed = columns.len();
            let problem = format!(
                "mpc.A has {found} columns; give {needed}, one for each bus and then each generator"
            );
            return Err(fault(source, line, problem));
        }
        if matrix.rows > limits::ROWS {
            return Err(fault(
                source,
                line,
                format!("mpc.A has more than the limit of {} rows", limits::ROWS),
            ));
        }
        let lower = bounds(source, script, "l", matrix.rows, f64::NEG_INFINITY)?;
        let upper = bounds(source, script, "u", matrix.rows, f64::INFINITY)?;
        if numbers(source, script, "l")?
            .or(numbers(source, script, "u")?)
            .is_none()
        {
            return Err(fault(
                source,
                line,
                "mpc.A has no bounds; give mpc.l and mpc.u",
            ));
        }
        Ok(Some(Self {
            source,
            case,
            line,
            matrix,
            columns,
            lower,
            upper,
        }))
    }

    fn error(&self, row: usize, problem: impl AsRef<str>) -> InputError {
        let line = self.matrix.lines.get(row).copied().unwrap_or(self.line);
        fault(
            self.source,
            line,
            format!("row {} {}", row + 1, problem.as_ref()),
        )
    }

    /// A row's constraint, unless it has no bounds.
    fn constraint(&self, row: usize, anchors: &Anchors) -> Result<Option<Constraint>> {
        let (lower, upper) = (self.lower[row], self.upper[row]);
        if is_empty_range(lower, upper) {
            return Err(self.error(
                row,
                format!("must lie from {lower} to {upper}; swap or correct the bounds"),
            ));
        }
        if lower.is_infinite() && upper.is_infinite() {
            return Ok(None);
        }
        // Our angles and outputs are both MATPOWER's times baseMVA, so only the bounds are scaled.
        let mut constraint = Constraint {
            name: format!("user constraint {}", row + 1),
            angles: Vec::new(),
            outputs: Vec::new(),
            lower: lower * self.case.base,
            upper: upper * self.case.base,
        };
        self.add_weights(row, &mut constraint)?;
        self.anchored(row, constraint, anchors).map(Some)
    }

    fn add_weights(&self, row: usize, constraint: &mut Constraint) -> Result<()> {
        let weights = &self.matrix.cells[row * self.matrix.columns..][..self.matrix.columns];
        for (at, &weight) in weights.iter().enumerate().filter(|entry| *entry.1 != 0.0) {
            let problem = match self.columns[at] {
                _ if weight.is_nan() || weight.abs() > limits::MAGNITUDE => {
                    "which is no finite number; correct it"
                }
                Column::AcOnly => "a Vm or Qg, which a DC model lacks; delete the row",
                Column::UserVariable => {
                    "a user variable, which qdpj does not model; delete the row"
                }
                Column::Angle(bus) => {
                    constraint.angles.push((bus, weight));
                    continue;
                }
                Column::Output(generator) => {
                    constraint.outputs.push((generator, weight));
                    continue;
                }
                Column::Idle => continue,
            };
            return Err(self.error(row, format!("has {weight} in column {}, {problem}", at + 1)));
        }
        Ok(())
    }

    /// The same constraint in differences of angles. If an island's weights sum to s, then s times
    /// its anchor's known angle is subtracted from both sides.
    fn anchored(
        &self,
        row: usize,
        mut constraint: Constraint,
        anchors: &Anchors,
    ) -> Result<Constraint> {
        let mut sums = BTreeMap::<usize, (f64, f64)>::new();
        for &(bus, weight) in &constraint.angles {
            let (sum, size) = sums.entry(anchors.islands[bus]).or_default();
            *sum += weight;
            *size += weight.abs();
        }
        for (island, (sum, _)) in sums
            .into_iter()
            .filter(|(_, (sum, size))| sum.abs() > CANCELLED * size)
        {
            let Some(&(anchor, angle)) = anchors.first.get(&island) else {
                let bus = self.case.buses[island].number;
                let problem = format!(
                    "needs a reference for the angles around bus {bus}; give a bus there the type 3"
                );
                return Err(self.error(row, problem));
            };
            constraint.angles.push((anchor, -sum));
            constraint.lower -= sum * angle;
            constraint.upper -= sum * angle;
        }
        Ok(constraint)
    }
}
