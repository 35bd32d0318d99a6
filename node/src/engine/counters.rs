//! What a node counts: messages, bytes, rounds and time, both in total and for each iteration.

use std::time::{Duration, Instant, SystemTime};

use qdpj_core::method::{self, SolveError, Solver};
use qdpj_core::status::Status;
use qdpj_formats::bundle::Bundle;
use qdpj_proto::frames::Size;
use qdpj_proto::v1::{LinkMeter, Outcome, Record};

/// Recorded residuals are capped at this, because JSON has no infinity. A residual relative to a
/// quantity that is still zero would be infinite.
const LARGEST_RESIDUAL: f64 = 1e30;

/// A node's counters. A recovery takes back iterations, but not the traffic and time that they
/// took.
pub struct Counters {
    /// Its lists by iteration hold running totals. `outcome` turns them into differences.
    totals: Outcome,
    /// A known optimum, if the bundle has one, against which each iterate's error is recorded.
    reference: Option<Vec<f64>>,
    /// When all links were first up.
    started: Option<Instant>,
    /// The time to use in place of the real clock. The simulator sets it when it models slow links.
    pub modelled_time: Option<Duration>,
    /// The solve time before this process started, according to the checkpoint that it loaded.
    earlier_seconds: f64,
    /// Whether this process has been through the opening of an epoch.
    has_history: bool,
    /// Whether this node keeps the record of each iteration. All nodes have the same residuals, so
    /// a launcher asks only one to keep them.
    pub keeps_records: bool,
    /// The last iteration's record.
    pub latest: Record,
}

fn meter(peer: &str) -> LinkMeter {
    LinkMeter {
        peer: peer.into(),
        ..LinkMeter::default()
    }
}

fn count(meter: &mut LinkMeter, size: Size) {
    meter.messages += 1;
    meter.pieces_bytes += size.pieces;
    meter.maxmin_bytes += size.maxmin;
}

impl Counters {
    pub(super) fn new(bundle: &Bundle) -> Self {
        let totals = Outcome {
            name: bundle.name.clone(),
            run: bundle.run.clone(),
            sent: bundle
                .outgoing
                .iter()
                .map(|link| meter(&link.name))
                .collect(),
            received: bundle.incoming.iter().map(|name| meter(name)).collect(),
            ..Outcome::default()
        };
        Self {
            totals,
            reference: bundle.reference.clone(),
            started: None,
            modelled_time: None,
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
        let measured = || self.started.map(|started| started.elapsed());
        let time = self.modelled_time.or_else(measured).unwrap_or_default();
        self.earlier_seconds + time.as_secs_f64()
    }

    /// Notes the time at which the solve has ended.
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

    /// The time spent on local steps and checkpoints. It is `None` before the clock has started.
    pub(crate) fn computing(&self) -> Option<Duration> {
        let seconds = self.totals.local_step_seconds + self.totals.checkpoint_seconds;
        self.started.and(Duration::try_from_secs_f64(seconds).ok())
    }

    pub(crate) fn count_stall(&mut self, time: Duration) {
        self.totals.stalled_seconds += time.as_secs_f64();
    }

    /// Records an iteration that has just ended.
    pub(super) fn record(
        &mut self,
        record: method::Record,
        solver: &mut Solver,
    ) -> Result<(), SolveError> {
        self.latest = Record {
            iteration: record.iteration,
            primal_residual: record.primal_residual.min(LARGEST_RESIDUAL),
            dual_residual: record.dual_residual.min(LARGEST_RESIDUAL),
            violation: record.violation,
            rho: record.rho,
            delta: record.delta,
            seconds: self.seconds(),
            rounds: self.totals.rounds,
        };
        // Each node keeps its own traffic by iteration, even if it keeps no records.
        let payload = self.payload_bytes();
        let totals = &mut self.totals;
        let messages = totals.sent.iter().map(|link| link.messages).sum();
        let wire_bytes = totals.sent.iter().map(|link| link.wire_bytes).sum();
        totals.messages_by_iteration.push(messages);
        totals.wire_by_iteration.push(wire_bytes);
        totals.payload_by_iteration.push(payload);
        if self.keeps_records {
            totals.records.push(self.latest);
        }
        if let Some(reference) = &self.reference {
            // This is the 1-norm ‖x_i − x_i*‖₁, so the nodes' errors add up to that of the whole x.
            let pairs = solver.iterate().x.iter().zip(reference);
            let error = pairs.map(|(x, optimal)| (x - optimal).abs()).sum();
            totals.error_by_iteration.push(error);
            totals.objective_by_iteration.push(solver.objective()?);
        }
        Ok(())
    }

    /// The totals so far.
    pub fn snapshot(&mut self) -> &Outcome {
        self.totals.solve_seconds = self.seconds();
        &self.totals
    }

    /// Cuts the lists by iteration back to those of a checkpoint. `saved` is `None` for the start.
    pub(super) fn return_to(&mut self, iteration: u64, saved: Option<Outcome>) {
        let saved = saved.unwrap_or_default();
        // A process that has just started takes over the saved totals. One that has been running
        // already has them, and also what it has counted since.
        if !self.has_history {
            self.earlier_seconds = saved.solve_seconds;
            self.add_earlier_life(&saved);
        }
        let totals = &mut self.totals;
        totals.records = saved.records;
        totals.messages_by_iteration = saved.messages_by_iteration;
        totals.payload_by_iteration = saved.payload_by_iteration;
        totals.wire_by_iteration = saved.wire_by_iteration;
        totals.error_by_iteration = saved.error_by_iteration;
        totals.objective_by_iteration = saved.objective_by_iteration;
        if iteration > 0 {
            tracing::info!(iteration, "going on from a checkpoint");
        }
        self.has_history = true;
    }

    /// Adds what the node had counted before this process started.
    fn add_earlier_life(&mut self, saved: &Outcome) {
        let totals = &mut self.totals;
        totals.rounds += saved.rounds;
        totals.local_step_seconds += saved.local_step_seconds;
        totals.checkpoint_seconds += saved.checkpoint_seconds;
        let sent = totals.sent.iter_mut().zip(&saved.sent);
        let received = totals.received.iter_mut().zip(&saved.received);
        for (own, earlier) in sent.chain(received) {
            own.messages += earlier.messages;
            own.pieces_bytes += earlier.pieces_bytes;
            own.maxmin_bytes += earlier.maxmin_bytes;
            own.wire_bytes += earlier.wire_bytes;
            own.connections += earlier.connections;
        }
    }

    /// The method's present point, together with the counts.
    pub(super) fn outcome(&mut self, solver: &mut Solver) -> Result<Outcome, SolveError> {
        let has_stepped = solver.iterate().iteration > 0;
        // A black-box cost has no value before its first proximal step.
        let objective = if has_stepped {
            solver.objective()?
        } else {
            0.0
        };
        let iterate = solver.iterate();
        // The clock of a solve that has ended stays where it was stopped.
        let mut outcome = match iterate.status {
            Some(_) => self.totals.clone(),
            None => self.snapshot().clone(),
        };
        take_differences(&mut outcome.messages_by_iteration);
        take_differences(&mut outcome.payload_by_iteration);
        take_differences(&mut outcome.wire_by_iteration);
        Ok(Outcome {
            status: iterate.status.map_or("", Status::name).into(),
            conflicting_rows: iterate.conflict.iter().map(|&row| row as u32).collect(),
            x: iterate.x.into(),
            objective,
            terms: solver.local().a.times(iterate.x),
            multipliers: iterate.multipliers.into(),
            iterations: iterate.iteration,
            agreements: solver.agreements(),
            handed_over_at: solver.handed_over_at(),
            ..outcome
        })
    }
}

/// Turns running totals into what each iteration added.
fn take_differences(totals: &mut [u64]) {
    // Going backwards, each entry is subtracted before it is overwritten.
    for at in (1..totals.len()).rev() {
        totals[at] = totals[at].saturating_sub(totals[at - 1]);
    }
}
