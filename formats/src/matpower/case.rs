//! The buses, generators and branches of a case that are in service.
//!
//! Angles are held in radians times baseMVA. A susceptance per unit times such an angle is a flow
//! in MW.

use std::collections::HashMap;

use qdpj_core::cost::Terms;
use qdpj_core::limits;

use super::generator;
use super::matlab::{Content, Script};
use super::reading::{Model, Reading, Scope};
use super::table::{Row, rows};
use crate::arrays::is_empty_range;
use crate::text::{Result, Source};

// The columns of the bus, generator and branch tables, by MATPOWER's names.
const BUS_I: usize = 1;
const BUS_TYPE: usize = 2;
const PD: usize = 3;
const GS: usize = 5;
const VA: usize = 9;
const GEN_BUS: usize = 1;
const GEN_STATUS: usize = 8;
const F_BUS: usize = 1;
const T_BUS: usize = 2;
const BR_X: usize = 4;
const RATE_A: usize = 6;
const TAP: usize = 9;
const SHIFT: usize = 10;
const BR_STATUS: usize = 11;
const ANGMIN: usize = 12;
const ANGMAX: usize = 13;

// The types of buses.
const REFERENCE: f64 = 3.0;
const ISOLATED: f64 = 4.0;

const DEFAULT_BASE_MVA: f64 = 100.0;
/// A smaller reactance, per unit, counts as zero. The round-off of so large a susceptance would
/// swamp the susceptances of the other branches at its buses.
const LEAST_REACTANCE: f64 = 1e-11;
/// An angle limit beyond this many degrees stands for no limit.
const FULL_TURN: f64 = 360.0;
/// The width of the generator table in format version 2.
const VERSION_2_GENERATOR_COLUMNS: usize = 21;
/// The width of an unsolved branch table in format version 2.
const VERSION_2_BRANCH_COLUMNS: usize = 13;
const NO_ANGLE_LIMITS: [f64; 2] = [f64::NEG_INFINITY, f64::INFINITY];

#[derive(Debug)]
pub(super) struct Case {
    /// baseMVA. A dispatch does not need it, and has the default.
    pub base: f64,
    pub buses: Vec<Bus>,
    pub generators: Vec<Generator>,
    pub branches: Vec<Branch>,
}

#[derive(Debug)]
pub(super) struct Bus {
    /// The number by which the case's other tables name it.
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
    /// An index into the case's `buses`.
    pub bus: usize,
    pub terms: Terms,
}

#[derive(Debug)]
pub(super) struct Branch {
    /// Its row in the table, from one.
    pub number: usize,
    /// The two ends, as indices into the case's `buses`.
    pub from: usize,
    pub to: usize,
    /// 1/(x·tap), per unit. It is None for a coupler, which has no reactance.
    pub susceptance: Option<f64>,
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

    pub fn is_coupler(&self) -> bool {
        self.susceptance.is_none()
    }

    pub fn is_limited(&self) -> bool {
        self.flow_range() != (f64::NEG_INFINITY, f64::INFINITY)
    }
}

impl Case {
    /// The total demand in MW.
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
        let mut base = DEFAULT_BASE_MVA;
        if has_network && let Some(row) = rows(source, script, "baseMVA")?.first() {
            base = row.finite(1)?;
        }
        let mut reader = Reader {
            source,
            script,
            base,
            bus_indices: HashMap::new(),
        };
        let buses = reader.buses(has_network && reading.scope != Scope::Ratings)?;
        let generators = reader.generators()?;
        let branches = match reading.model {
            Model::DcOpf => reader.branches(reading.scope, warnings)?,
            Model::Dispatch => Vec::new(),
        };
        Ok(Self {
            base,
            buses,
            generators,
            branches,
        })
    }
}

struct Reader<'a> {
    source: &'a Source,
    script: &'a Script,
    base: f64,
    /// Maps the bits of a bus's number to its index among the buses in service, or to None if the
    /// bus is isolated.
    bus_indices: HashMap<u64, Option<usize>>,
}

impl Reader<'_> {
    fn buses(&mut self, fixes_references: bool) -> Result<Vec<Bus>> {
        let mut buses = Vec::new();
        for row in rows(self.source, self.script, "bus")? {
            let kind = row.finite(BUS_TYPE)?;
            let number = row.finite(BUS_I)?;
            // An isolated bus stays in the map. What is attached to it is then left out, and is not
            // an error.
            let index = (kind != ISOLATED).then_some(buses.len());
            if self.bus_indices.insert(number.to_bits(), index).is_some() {
                let problem = format!("a second bus has the number {number}; give each its own");
                return Err(row.error(problem));
            }
            if kind == ISOLATED {
                continue;
            }
            let is_fixed = kind == REFERENCE && fixes_references;
            let degrees = if is_fixed && row.cells.len() >= VA {
                row.finite(VA)?
            } else {
                0.0
            };
            buses.push(Bus {
                number: number as u64,
                row: row.number - 1,
                // A shunt conductance draws Gs at the voltage of one per unit that a DC model
                // assumes.
                demand: row.finite(PD)? + row.finite(GS)?,
                fixed_angle: is_fixed.then_some(degrees.to_radians() * self.base),
            });
        }
        Ok(buses)
    }

    /// The index of the bus that a column names, unless that bus is isolated.
    fn bus(&self, row: &Row, column: usize) -> Result<Option<usize>> {
        let number = row.finite(column)?;
        let index = self.bus_indices.get(&number.to_bits()).copied();
        index.ok_or_else(|| {
            row.error(format!(
                "bus {number} is not in the bus table; add it or correct the number"
            ))
        })
    }

    fn generators(&self) -> Result<Vec<Generator>> {
        let table = rows(self.source, self.script, "gen")?;
        let costs = rows(self.source, self.script, "gencost")?;
        if costs.len() != table.len() && costs.len() != 2 * table.len() {
            let message = format!(
                "gencost has {} rows for {} generators; give one for each, or two with reactive \
                 costs",
                costs.len(),
                table.len()
            );
            let line = costs.first().map_or(1, |row| row.line);
            return Err(self.source.error(line, message));
        }
        let mut generators = Vec::new();
        // The costs of reactive power come after those of real power, so `zip` leaves them out.
        for (row, cost) in table.iter().zip(&costs) {
            let is_in_service = row.finite(GEN_STATUS)? > 0.0;
            if let Some(bus) = self.bus(row, GEN_BUS)?
                && is_in_service
            {
                generators.push(Generator {
                    number: row.number,
                    bus,
                    terms: generator::terms(row, cost)?,
                });
            }
        }
        if !(1..=limits::NODES).contains(&generators.len()) {
            return Err(self.source.fault(format!(
                "has {} generators in service; it needs from 1 to the limit of {}",
                generators.len(),
                limits::NODES
            )));
        }
        Ok(generators)
    }

    fn branches(&self, scope: Scope, warnings: &mut Vec<String>) -> Result<Vec<Branch>> {
        let table = rows(self.source, self.script, "branch")?;
        let has_angle_limits = scope == Scope::Whole && !is_version_1(self.script);
        let mut branches = Vec::new();
        for row in &table {
            let is_in_service = row.finite(BR_STATUS)? != 0.0;
            // A branch to an isolated bus is left out, but both its buses must be in the table.
            let ends = self.bus(row, F_BUS)?.zip(self.bus(row, T_BUS)?);
            if is_in_service && let Some((from, to)) = ends {
                let mut branch = branch(row, from, to, self.base)?;
                if has_angle_limits {
                    branch = with_angle_limits(branch, row, self.base)?;
                }
                branches.push(branch);
            }
        }
        if scope == Scope::Whole && !has_angle_limits {
            warnings.extend(version_warning(&table));
        }
        Ok(branches)
    }
}

/// Whether the case has format version 1, by the rule of MATPOWER's loadcase. It matters because a
/// solved case of that version has flows in the columns of the angle limits.
fn is_version_1(script: &Script) -> bool {
    match script.fields.get("version").map(|field| &field.content) {
        Some(Content::Text(version)) => version == "1",
        Some(_) => false,
        None => script
            .field("gen")
            .is_some_and(|table| table.columns < VERSION_2_GENERATOR_COLUMNS),
    }
}

/// A warning for a case of version 1 whose branches seem to have the angle limits of version 2.
fn version_warning(branches: &[Row]) -> Option<String> {
    let row = branches
        .iter()
        .filter(|row| row.cells.len() == VERSION_2_BRANCH_COLUMNS)
        .find(|row| angle_limits(row).is_ok_and(|limits| limits != NO_ANGLE_LIMITS))?;
    let problem = "the angle limits are left out, as in MATPOWER, since the case counts as format \
        version 1; add mpc.version = '2'; to keep them";
    Some(row.error(problem).to_string())
}

/// ANGMIN and ANGMAX in degrees, by the rules of MATPOWER's makeAang. A pair of zeros means no
/// limit, but a single zero is a limit.
fn angle_limits(row: &Row) -> Result<[f64; 2]> {
    if row.cells.len() < VERSION_2_BRANCH_COLUMNS {
        return Ok(NO_ANGLE_LIMITS);
    }
    let (least, most) = (row.bound(ANGMIN)?, row.bound(ANGMAX)?);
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

/// Turns a branch's angle limits into limits on its flow. It is an error if no flow keeps them.
fn with_angle_limits(mut branch: Branch, row: &Row, base: f64) -> Result<Branch> {
    let [least, most] = angle_limits(row)?;
    // The limits are on θ_from − θ_to, but only that less the phase shift drives a flow.
    let driving = [least, most].map(|degrees| degrees.to_radians() * base - branch.shift);
    let can_hold = match branch.susceptance {
        Some(susceptance) => {
            branch.flows_at_angle_limits = driving.map(|angle| susceptance * angle);
            let (lower, upper) = branch.flow_range();
            !is_empty_range(lower, upper)
        }
        // The angle across a coupler is its phase shift, whatever the flow.
        None => driving[0] <= 0.0 && driving[1] >= 0.0,
    };
    if least > most || !can_hold {
        return Err(row.error(format!(
            "no flow within rateA has an angle from ANGMIN {least} to ANGMAX {most}; correct \
             them, or give --ignore-angle-limits"
        )));
    }
    Ok(branch)
}

fn branch(row: &Row, from: usize, to: usize, base: f64) -> Result<Branch> {
    let reactance = row.finite(BR_X)? * nonzero_or(row.finite(TAP)?, 1.0);
    Ok(Branch {
        number: row.number,
        from,
        to,
        susceptance: (reactance.abs() >= LEAST_REACTANCE).then(|| 1.0 / reactance),
        shift: row.finite(SHIFT)?.to_radians() * base,
        rating: nonzero_or(row.bound(RATE_A)?.abs(), f64::INFINITY),
        flows_at_angle_limits: NO_ANGLE_LIMITS,
    })
}

/// MATPOWER writes a zero for "no tap" and for "no rating".
fn nonzero_or(value: f64, default: f64) -> f64 {
    if value == 0.0 { default } else { value }
}
