//! What a node counts: messages, bytes, rounds and time, in all and by iteration.

use std::time::{Duration, Instant, SystemTime};

use qdpj_core::iteration::{self, Iteration, SolveError, Status};
use qdpj_formats::bundle::Bundle;
use qdpj_proto::frames::Size;
use qdpj_proto::v1::{LinkMeter, Outcome, Record};

/// A node's meters. A recovery takes back iterations, but not the traffic that they caused.
pub struct Ledger {
    /// Its entries by iteration are running totals here, and differences in an outcome.
    totals: Outcome,
    reference: Option<Vec<f64>>,
    /// When all links were first up.
    started: Option<Instant>,
    /// The solve time of this node's earlier lives.
    earlier_seconds: f64,
    has_history: bool,
    /// Whether the records of the iterations, which all nodes share, are kept here.
    pub keeps_records: bool,
    /// The last iteration's record.
    pub latest: Record,
}

fn count(meter: &mut LinkMeter, size: Size) {
    meter.messages += 1;
    meter.pieces_bytes += size.pieces;
    meter.maxmin_bytes += size.maxmin;
}

impl Ledger {
    pub(super) fn new(bundle: &Bundle) -> Self {
        let meter = |peer: &String| LinkMeter {
            peer: peer.clone(),
            ..LinkMeter::default()
        };
        let totals = Outcome {
            name: bundle.name.clone(),
            run: bundle.run.clone(),
            sent: bundle
                .outgoing
                .iter()
                .map(|link| meter(&link.name))
                .collect(),
            received: bundle.incoming.iter().map(meter).collect(),
            ..Outcome::default()
        };
        Self {
            totals,
            reference: bundle.reference.clone(),
            started: None,
            earlier_seconds: 0.0,
            has_history: false,
            keeps_records: true,
            latest: Record::default(),
        }
    }

    /// Starts the clock, unless it runs already.
    pub fn start(&mut self) {
        self.started.get_or_insert_with(Instant::now);
    }

    fn seconds(&self) -> f64 {
        self.earlier_seconds
            + self
                .started
                .map_or(0.0, |started| started.elapsed().as_secs_f64())
    }

    pub(super) fn stop(&mut self) {
        self.totals.solve_seconds = self.seconds();
        self.totals.stopped_at = SystemTime::UNIX_EPOCH
            .elapsed()
            .map_or(0.0, |time| time.as_secs_f64());
    }

    pub(super) fn in_neighbour(&self, link: usize) -> &str {
        &self.totals.received[link].peer
    }

    /// The meters of the out-links and of the in-links, for the driver to add the sockets' counts.
    pub fn links(&mut self) -> (&mut [LinkMeter], &mut [LinkMeter]) {
        (&mut self.totals.sent, &mut self.totals.received)
    }

    /// The payload bytes sent so far.
    pub fn payload_bytes(&self) -> u64 {
        self.totals
            .sent
            .iter()
            .map(|link| link.pieces_bytes + link.maxmin_bytes)
            .sum()
    }

    pub(super) fn count_sent(&mut self, link: usize, size: Size) {
        count(&mut self.totals.sent[link], size);
    }

    pub(super) fn count_received(&mut self, link: usize, size: Size) {
        count(&mut self.totals.received[link], size);
    }

    pub(super) fn count_rounds(&mut self, rounds: u64) {
        self.totals.rounds += rounds;
    }

    pub(super) fn count_local_step(&mut self, time: Duration) {
        self.totals.local_step_seconds += time.as_secs_f64();
    }

    pub(super) fn count_checkpoint(&mut self, time: Duration) {
        self.totals.checkpoint_seconds += time.as_secs_f64();
    }

    pub(super) fn record(
        &mut self,
        record: iteration::Record,
        node: &mut Iteration,
    ) -> Result<(), SolveError> {
        let iteration::Record {
            iteration,
            primal_residual,
            dual_residual,
            violation,
            rho,
            delta,
        } = record;
        let (seconds, payload) = (self.seconds(), self.payload_bytes());
        let totals = &mut self.totals;
        // JSON has no infinity, which is the relative residual of a quantity that is zero so far.
        let [primal_residual, dual_residual] =
            [primal_residual, dual_residual].map(|residual| residual.min(1e30));
        self.latest = Record {
            iteration,
            primal_residual,
            dual_residual,
            violation,
            rho,
            delta,
            seconds,
            rounds: totals.rounds,
        };
        totals
            .records
            .extend(self.keeps_records.then_some(self.latest));
        totals
            .messages_by_iteration
            .push(totals.sent.iter().map(|link| link.messages).sum());
        totals
            .wire_by_iteration
            .push(totals.sent.iter().map(|link| link.wire_bytes).sum());
        totals.payload_by_iteration.push(payload);
        if let Some(reference) = &self.reference {
            totals.error_by_iteration.push(
                node.state()
                    .x()
                    .iter()
                    .zip(reference)
                    .map(|(x, optimal)| (x - optimal).abs())
                    .sum(),
            );
            totals.objective_by_iteration.push(node.objective()?);
        }
        Ok(())
    }

    /// The totals so far.
    pub fn snapshot(&mut self) -> &Outcome {
        self.totals.solve_seconds = self.seconds();
        &self.totals
    }

    /// Goes back to a checkpoint. A node that has just started takes over the totals saved there.
    pub(super) fn return_to(&mut self, iteration: u64, saved: Option<Outcome>) {
        if let Some(mut saved) = saved {
            if !self.has_history {
                self.earlier_seconds = saved.solve_seconds;
                self.add_earlier_life(&saved);
            }
            let totals = &mut self.totals;
            totals.records = std::mem::take(&mut saved.records);
            (totals.messages_by_iteration, totals.payload_by_iteration) =
                (saved.messages_by_iteration, saved.payload_by_iteration);
            (totals.error_by_iteration, totals.objective_by_iteration) =
                (saved.error_by_iteration, saved.objective_by_iteration);
            totals.wire_by_iteration = saved.wire_by_iteration;
        } else {
            let totals = &mut self.totals;
            totals.records.clear();
            [
                &mut totals.messages_by_iteration,
                &mut totals.payload_by_iteration,
                &mut totals.wire_by_iteration,
            ]
            .into_iter()
            .for_each(Vec::clear);
            [
                &mut totals.error_by_iteration,
                &mut totals.objective_by_iteration,
            ]
            .into_iter()
            .for_each(Vec::clear);
        }
        if iteration > 0 {
            tracing::info!(iteration, "going on from a checkpoint");
        }
        self.has_history = true;
    }

    fn add_earlier_life(&mut self, saved: &Outcome) {
        let totals = &mut self.totals;
        totals.rounds += saved.rounds;
        totals.local_step_seconds += saved.local_step_seconds;
        totals.checkpoint_seconds += saved.checkpoint_seconds;
        for (own, earlier) in totals
            .sent
            .iter_mut()
            .zip(&saved.sent)
            .chain(totals.received.iter_mut().zip(&saved.received))
        {
            own.messages += earlier.messages;
            own.pieces_bytes += earlier.pieces_bytes;
            own.maxmin_bytes += earlier.maxmin_bytes;
            own.wire_bytes += earlier.wire_bytes;
            own.connections += earlier.connections;
        }
    }

    pub(super) fn outcome(&mut self, node: &mut Iteration) -> Result<Outcome, SolveError> {
        let has_stepped = node.state().iteration() > 0;
        let objective = if has_stepped { node.objective()? } else { 0.0 };
        let state = node.state();
        let (status, conflicting_rows) = match state.status() {
            None => ("", Vec::new()),
            Some(Status::Converged) => ("converged", Vec::new()),
            Some(Status::ResolutionLimit) => ("resolution_limit", Vec::new()),
            Some(Status::IterationsDone) => ("iterations_done", Vec::new()),
            Some(Status::IterationLimit) => ("iteration_limit", Vec::new()),
            Some(Status::Infeasible { rows }) => {
                ("infeasible", rows.iter().map(|&row| row as u32).collect())
            }
            Some(Status::Unbounded) => ("unbounded", Vec::new()),
        };
        let mut outcome = if status.is_empty() {
            self.snapshot().clone()
        } else {
            self.totals.clone()
        };
        for totals in [
            &mut outcome.messages_by_iteration,
            &mut outcome.payload_by_iteration,
            &mut outcome.wire_by_iteration,
        ] {
            (1..totals.len())
                .rev()
                .for_each(|at| totals[at] = totals[at].saturating_sub(totals[at - 1]));
        }
        let terms = node.local().a.times(state.x());
        Ok(Outcome {
            status: status.into(),
            conflicting_rows,
            x: state.x().into(),
            objective,
            terms,
            multipliers: state.multipliers(),
            iterations: state.iteration(),
            ..outcome
        })
    }
}
