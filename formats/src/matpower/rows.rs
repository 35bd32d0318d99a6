//! The shared rows of a case, over the generators' outputs.
//!
//! The balance rows come first, then the corridors' rows, then the constraints. Two things make the
//! rows easier to solve. A corridor gets no row if no dispatch can drive it to its limit. And a
//! row's transfer factors are *centred*: their mean times the island's balance row is subtracted.
//! That changes no feasible point, and makes the factors orthogonal to the balance.

use qdpj_core::limits;
use qdpj_core::matrix::max_norm;

use super::case::{Case, Generator};
use super::constraints::Constraint;
use super::corridors::{self, Corridor, TooMeshed};
use super::network::Network;

/// A factor below this share of its row's scale is round-off from solving for the angles, and
/// becomes zero.
const NOISE: f64 = 1e-11;
/// A constraint that no output moves holds if it misses by no more than this share of its terms.
const SLACK: f64 = 1e-9;

/// Why a network gives no rows.
#[derive(Debug, thiserror::Error)]
pub(super) enum NetworkError {
    #[error(
        "as a dc-opf it needs a factor for each generator and line or other row, more than the \
         limit of {} numbers",
        limits::NUMBERS
    )]
    TooLarge,
    #[error(
        "its reactances cancel each other, so the flows are undefined; check the branches with x \
         < 0"
    )]
    Singular,
    #[error(
        "branch {0} closes a loop of branches with no reactance, around which the phase shifts do \
         not cancel; correct the shifts, or give it a reactance"
    )]
    Contradictory(usize),
    #[error(transparent)]
    TooMeshed(#[from] TooMeshed),
}

/// A shared row: lower ≤ Σ factor·P ≤ upper.
#[derive(Debug)]
pub(super) struct Row {
    pub name: String,
    /// One per generator.
    pub factors: Vec<f64>,
    pub lower: f64,
    pub upper: f64,
}

impl Row {
    fn balance(name: String, factors: Vec<f64>, demand: f64) -> Self {
        Self {
            name,
            factors,
            lower: demand,
            upper: demand,
        }
    }
}

/// What a row after the balance rows stands for.
#[derive(Debug)]
pub(super) struct Limit {
    pub subject: Subject,
    /// The balance rows that centring has subtracted from it, as (balance row, multiple).
    pub means: Vec<(usize, f64)>,
}

#[derive(Debug)]
pub(super) enum Subject {
    /// The flow through one of the layout's corridors.
    Flow(usize),
    Constraint(Constraint),
}

/// What the rows mean, as is needed to read prices off their multipliers.
#[derive(Debug, Default)]
pub(super) struct Layout {
    /// The balance row of each bus. It is None in an island with neither demand nor generators.
    pub balance_rows: Vec<Option<usize>>,
    /// What each row after the balance rows stands for.
    pub limits: Vec<Limit>,
    /// All corridors that have a limit, with or without a row.
    pub corridors: Vec<Corridor>,
    /// Whether an angle limit or a constraint has made or changed a row.
    pub exceeds_ratings: bool,
}

/// The one row of a dispatch, which balances all generation and demand.
pub(super) fn of_dispatch(case: &Case) -> (Vec<Row>, Layout) {
    let factors = vec![1.0; case.generators.len()];
    let balance = Row::balance("power balance".into(), factors, case.demand());
    let layout = Layout {
        balance_rows: vec![Some(0); case.buses.len()],
        ..Layout::default()
    };
    (vec![balance], layout)
}

/// The rows of a DC-OPF: a balance for each island, a range for each corridor that can bind, and
/// the constraints.
pub(super) fn of_network(
    case: &Case,
    constraints: Vec<Constraint>,
) -> Result<(Vec<Row>, Layout), NetworkError> {
    let network = Network::new(case).ok_or(NetworkError::Singular)?;
    if let Some(line) = network.couplers.contradiction(case) {
        return Err(NetworkError::Contradictory(case.branches[line].number));
    }
    let corridors = corridors::limited(case, &network.couplers)?;
    let generators = case.generators.len();
    let flows = case.branches.len().max(corridors.len());
    // The factors are dense, so their number is checked before any is computed.
    if generators * flows + constraints.len() * (generators + case.buses.len()) > limits::NUMBERS {
        return Err(NetworkError::TooLarge);
    }
    let layout = Layout {
        balance_rows: vec![None; case.buses.len()],
        ..Layout::default()
    };
    let mut builder = Builder {
        case,
        network,
        rows: Vec::new(),
        members: Vec::new(),
        layout,
    };
    builder.add_balances()?;
    builder.add_lines(&corridors);
    builder.layout.corridors = corridors;
    builder.add_constraints(constraints);
    Ok((builder.rows, builder.layout))
}

struct Builder<'a> {
    case: &'a Case,
    network: Network<'a>,
    rows: Vec<Row>,
    /// The generators in each balance row.
    members: Vec<Vec<usize>>,
    layout: Layout,
}

impl Builder<'_> {
    fn add_balances(&mut self) -> Result<(), NetworkError> {
        let Case {
            buses, generators, ..
        } = self.case;
        let mut at_bus = vec![Vec::new(); buses.len()];
        for (index, generator) in generators.iter().enumerate() {
            at_bus[generator.bus].push(index);
        }
        for island in self.network.islands() {
            let demand = island.iter().map(|&bus| buses[bus].demand).sum();
            let mut members: Vec<usize> = island
                .iter()
                .flat_map(|&bus| &at_bus[bus])
                .copied()
                .collect();
            // An island with demand but no generator keeps its row, so that the problem is
            // infeasible.
            if demand == 0.0 && members.is_empty() {
                continue;
            }
            // Each island has a dense row, which the check in `of_network` did not count.
            if (self.rows.len() + 1) * generators.len() > limits::NUMBERS {
                return Err(NetworkError::TooLarge);
            }
            members.sort_unstable();
            let mut factors = vec![0.0; generators.len()];
            for &member in &members {
                factors[member] = 1.0;
            }
            for &bus in &island {
                self.layout.balance_rows[bus] = Some(self.rows.len());
            }
            let first_bus = buses[island[0]].number;
            let name = format!("power balance of the island of bus {first_bus}");
            self.rows.push(Row::balance(name, factors, demand));
            self.members.push(members);
        }
        Ok(())
    }

    fn add_lines(&mut self, corridors: &[Corridor]) {
        let Case {
            generators,
            branches,
            ..
        } = self.case;
        // Flows are affine in the outputs: those with no output at all, plus a factor for each MW.
        let idle_flows = self.network.flows(&vec![0.0; generators.len()]);
        let transfers: Vec<Vec<f64>> = generators
            .iter()
            .map(|generator| self.network.transfer_factors(generator.bus))
            .collect();
        for (index, corridor) in corridors.iter().enumerate() {
            let first_branch = &branches[corridor.members[0].0];
            // An island without a balance row has no generator whose output could move this flow.
            let Some(balance) = self.layout.balance_rows[first_branch.from] else {
                continue;
            };
            let mut factors = vec![0.0; generators.len()];
            for &member in &self.members[balance] {
                factors[member] = corridor.flow(&transfers[member]);
            }
            let mean = self.centre(&mut factors, balance, NOISE);
            // The flow is offset + Σ factor·P. By the balance, what centring took from the factors
            // is the mean times the demand.
            let offset = corridor.flow(&idle_flows) + mean * self.rows[balance].lower;
            // These are the extreme flows over all dispatches that meet the balance. They leave the
            // other lines' limits aside, so a row may be kept that never binds.
            let least = offset - self.largest_sum(&factors, balance, -1.0);
            let most = offset + self.largest_sum(&factors, balance, 1.0);
            if let Some((name, lower, upper)) = self.range_that_can_bind(corridor, least, most) {
                self.rows.push(Row {
                    name,
                    factors,
                    lower: lower - offset,
                    upper: upper - offset,
                });
                self.layout.limits.push(Limit {
                    subject: Subject::Flow(index),
                    means: vec![(balance, mean)],
                });
            }
        }
    }

    /// The name and the range of a corridor's row, or None if no flow from `least` to `most` leaves
    /// that range. An angle limit narrows the rating only if such a flow can pass it.
    fn range_that_can_bind(
        &mut self,
        corridor: &Corridor,
        least: f64,
        most: f64,
    ) -> Option<(String, f64, f64)> {
        let (lower, upper) = corridor.flow_range(self.case);
        let rating = corridor.rating(self.case);
        let lower = if least < lower { lower } else { -rating };
        let upper = if most > upper { upper } else { rating };
        let is_narrowed = (lower, upper) != (-rating, rating);
        self.layout.exceeds_ratings |= is_narrowed;
        (least < lower || most > upper).then(|| {
            let mut name = corridor.name(self.case);
            if let [(line, _)] = corridor.members[..] {
                let branch = &self.case.branches[line];
                let [from, to] = [branch.from, branch.to].map(|bus| self.case.buses[bus].number);
                name += &format!(" (bus {from} to {to})");
            }
            if is_narrowed {
                name += " with its angle limit";
            }
            (name, lower, upper)
        })
    }

    fn add_constraints(&mut self, constraints: Vec<Constraint>) {
        let idle_angles = self
            .network
            .angles_at(&vec![0.0; self.case.generators.len()]);
        for constraint in constraints {
            let (mut factors, means) = self.angle_factors(&constraint);
            for &(generator, weight) in &constraint.outputs {
                factors[generator] += weight;
            }
            // The offset is the part of the constraint's value that no output moves.
            let of_angles = constraint
                .angles
                .iter()
                .map(|&(bus, weight)| weight * idle_angles[bus]);
            let of_means = means
                .iter()
                .map(|&(balance, mean)| mean * self.rows[balance].lower);
            let mut offset = 0.0;
            let mut size = 0.0;
            for term in of_angles.chain(of_means) {
                offset += term;
                size += term.abs();
            }
            let (lower, upper) = (constraint.lower - offset, constraint.upper - offset);
            // A constraint that no output moves, and that holds, gets no row. Its round-off alone
            // could make the problem infeasible.
            if factors.iter().all(|&factor| factor == 0.0)
                && lower <= SLACK * size
                && upper >= -SLACK * size
            {
                continue;
            }
            self.rows.push(Row {
                name: constraint.name.clone(),
                factors,
                lower,
                upper,
            });
            self.layout.limits.push(Limit {
                subject: Subject::Constraint(constraint),
                means,
            });
            self.layout.exceeds_ratings = true;
        }
    }

    /// How each generator's output moves a constraint through the angles. Returns the centred
    /// factors, and the means that were subtracted from them.
    fn angle_factors(&mut self, constraint: &Constraint) -> (Vec<f64>, Vec<(usize, f64)>) {
        let by_bus = self
            .network
            .sensitivities(&[], constraint.angles.iter().copied());
        let noise = NOISE * max_norm(&by_bus);
        let mut factors: Vec<f64> = self
            .case
            .generators
            .iter()
            .map(|generator| by_bus[generator.bus])
            .collect();
        // Only the islands whose angles are in the constraint have factors to centre.
        let mut balances: Vec<usize> = constraint
            .angles
            .iter()
            .filter_map(|&(bus, _)| self.layout.balance_rows[bus])
            .collect();
        balances.sort_unstable();
        balances.dedup();
        let means = balances
            .into_iter()
            .map(|balance| (balance, self.centre(&mut factors, balance, noise)))
            .collect();
        (factors, means)
    }

    /// Subtracts their mean from the factors of a balance's generators, and returns the mean.
    fn centre(&self, factors: &mut [f64], balance: usize, noise: f64) -> f64 {
        let members = &self.members[balance];
        let mean = members.iter().map(|&member| factors[member]).sum::<f64>()
            / members.len().max(1) as f64;
        for &member in members {
            let centred = factors[member] - mean;
            factors[member] = if centred.abs() > noise { centred } else { 0.0 };
        }
        mean
    }

    /// The largest sign·Σ factor·P over outputs within their limits that meet a balance.
    fn largest_sum(&self, factors: &[f64], balance: usize, sign: f64) -> f64 {
        let mut generators: Vec<(f64, &Generator)> = self.members[balance]
            .iter()
            .map(|&member| (sign * factors[member], &self.case.generators[member]))
            .collect();
        // This is a continuous knapsack. All start at their least outputs, and those with the
        // largest factors are raised first.
        generators.sort_by(|a, b| b.0.total_cmp(&a.0));
        let least_output: f64 = generators
            .iter()
            .map(|(_, generator)| generator.terms.lower[0])
            .sum();
        let mut unmet = self.rows[balance].lower - least_output;
        // A generator has no lower limit, so any flow is taken to be possible.
        if !unmet.is_finite() {
            return f64::INFINITY;
        }
        let mut sum = 0.0;
        for (factor, Generator { terms, .. }) in generators {
            let raised = unmet.clamp(0.0, terms.upper[0] - terms.lower[0]);
            unmet -= raised;
            sum += factor * (terms.lower[0] + raised);
        }
        sum
    }
}
