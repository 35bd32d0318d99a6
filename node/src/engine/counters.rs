//! What a node counts: messages, bytes, rounds and time, in all and by iteration.

use std::time::{Duration, Instant, SystemTime};

use qdpj_core::method::{self, Method, SolveError};
use qdpj_core::status::Status;
use qdpj_formats::bundle::Bundle;
use qdpj_proto::frames::Size;
use qdpj_proto::v1::{LinkMeter, Outcome, Record};

/// JSON has no infinity, which is the relative residual of a quantity that is zero so far.
const LARGEST_RESIDUAL: f64 = 1e30;

/// A node's meters. A recovery takes back iterations, but not the traffic that they caused.
pub struct Counters {
    /// Its entries by iteration are running totals here, and differences in an outcome.
    totals: Outcome,
    reference: Option<Vec<f64>>,
    /// When all links were first up.
    started: Option<Instant>,
    /// Under a simulator with a link model: the node's time, which stands in for the real one.
    pub modelled_time: Option<Duration>,
    /// The solve time of this node's earlier lives.
    earlier_seconds: f64,
    has_history: bool,
    /// Whether the records of the iterations, which all nodes share, are kept here.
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

    /// The time spent on local steps and checkpoints, once the clock has been started.
    pub(crate) fn computing(&self) -> Option<Duration> {
        let seconds = self.totals.local_step_seconds + self.totals.checkpoint_seconds;
        self.started.and(Duration::try_from_secs_f64(seconds).ok())
    }

    pub(crate) fn count_stall(&mut self, time: Duration) {
        self.totals.stalled_seconds += time.as_secs_f64();
    }

    /// Enters an iteration that has just ended.
    pub(super) fn record(
        &mut self,
        record: method::Record,
        method: &mut dyn Method,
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
            let pairs = method.iterate().x.iter().zip(reference);
            let error = pairs.map(|(x, optimal)| (x - optimal).abs()).sum();
            totals.error_by_iteration.push(error);
            totals.objective_by_iteration.push(method.objective()?);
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
        let saved = saved.unwrap_or_default();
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

    pub(super) fn outcome(&mut self, method: &mut dyn Method) -> Result<Outcome, SolveError> {
        let has_stepped = method.iterate().iteration > 0;
        let objective = if has_stepped {
            method.objective()?
        } else {
            0.0
        };
        let iterate = method.iterate();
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
            terms: method.local().a.times(iterate.x),
            multipliers: iterate.multipliers.into(),
            iterations: iterate.iteration,
            agreements: iterate.agreements,
            handed_over_at: iterate.handed_over_at,
            ..outcome
        })
    }
}

/// Turns running totals into what each iteration added.
fn take_differences(totals: &mut [u64]) {
    for at in (1..totals.len()).rev() {
        totals[at] = totals[at].saturating_sub(totals[at - 1]);
    }
}
