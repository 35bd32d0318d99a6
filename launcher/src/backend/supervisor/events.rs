//! How the supervisor handles what it hears of its nodes: their reports, and their ends.

use std::time::Duration;

use qdpj_formats::link::format_duration;
use qdpj_formats::text::quote;
use qdpj_proto::v1::event::Kind;
use qdpj_proto::v1::{Event, Failure};
use tokio::task::JoinSet;

use super::Supervisor;
use super::member::Life;
use crate::backend::site::{NodeEvent, Site};
use crate::plan::Plan;
use crate::terminal;

const DEFAULT_MAX_RESTARTS: u32 = 10;
/// While nodes start, this much silence is allowed on top of the time-out.
const START_TIMEOUT: Duration = Duration::from_secs(60);
/// How much of a node's log goes into the message of its failure.
const LOG_LINES_SHOWN: usize = 6;

impl<S: Site> Supervisor<'_, S> {
    /// Waits for an event, and handles it.
    pub(super) async fn next_event(&mut self, plan: &Plan) {
        let timeout = plan.timeout() + START_TIMEOUT;
        let event = tokio::time::timeout(timeout, self.switchboard.events.recv()).await;
        if let Ok(Some((id, event))) = event {
            return self.handle(plan, id, event);
        }
        // A long silence is normal while nodes compute. It counts only against a node that has yet
        // to come up.
        let mut members = self.members.iter();
        if let Some((&id, _)) = members.find(|(_, member)| member.life == Life::Starting) {
            let time = format_duration(timeout);
            self.lose(
                id,
                &format!("did not come up within {time}; check its machine's load"),
            );
        }
    }

    pub(super) fn handle(&mut self, plan: &Plan, id: usize, event: NodeEvent) {
        let member = self.members.get_mut(&id);
        // A node that was dismissed or lost may still have events in the queue. They are ignored.
        let Some(member) = member.filter(|member| member.loss().is_none()) else {
            return;
        };
        match event {
            NodeEvent::Listening { control, link } => self.attach(plan, id, control, link),
            NodeEvent::Attached if member.life == Life::Starting => member.life = Life::Attached,
            // A call that broke has been made again, which changes nothing.
            NodeEvent::Attached => {}
            NodeEvent::Unreachable(problem) => self.lose(id, &problem),
            NodeEvent::Ended { how, was_killed } => self.note_end(plan, id, &how, was_killed),
            NodeEvent::Reported(event) => drop(self.handle_report(plan, id, event)),
        }
    }

    /// Handles an event that a node has sent. Returns `None` if the event was ignored.
    pub(super) fn handle_report(&mut self, plan: &Plan, id: usize, event: Event) -> Option<()> {
        // An event is stale if it belongs to an earlier solve, or arrives between two solves.
        if event.solve != plan.history.order || !self.has_begun() {
            return None;
        }
        let node = plan.node_of(id)?;
        let name = plan.name(node);
        match event.kind? {
            Kind::Outcome(outcome) => {
                let member = self.members.get_mut(&id)?;
                member.take_outcome(plan, node, *outcome, &event.warm_start);
            }
            Kind::Progress(progress) => {
                let bytes = terminal::bytes(progress.payload_bytes as f64);
                let record = progress.record.unwrap_or_default();
                let solve = self.solve.as_mut()?;
                solve
                    .progress
                    .show(&record, &format!("{bytes} sent by {name}"));
            }
            Kind::Warning(warning) => {
                let warning = format!("node {}: {warning}", quote(name));
                self.note(format!("warning: {warning}"));
                self.solve.as_mut()?.warnings.push(warning);
            }
            Kind::Failure(failure) => self.note_failure(plan, node, failure)?,
        }
        Some(())
    }

    /// Keeps a node's failure. If it names a neighbour, the link with that neighbour counts as cut.
    fn note_failure(&mut self, plan: &Plan, node: usize, failure: Failure) -> Option<()> {
        let peer = (0..plan.nodes()).find(|&other| plan.name(other) == failure.peer);
        // The neighbour's log is quoted, since it is likely to say why the link went down.
        let log = peer
            .map(|_| self.log_tail(&failure.peer))
            .unwrap_or_default();
        let (name, location) = (quote(plan.name(node)), self.site.locate(plan.id(node)));
        let solve = self.solve.as_mut()?;
        let message = format!("node {name}{location}: {}{log}", failure.message);
        // Only the first failure is kept, since the later ones tend to follow from it.
        solve.failure.get_or_insert(message);
        solve.cut.extend(peer.map(|peer| match failure.is_in_link {
            true => (peer, node),
            false => (node, peer),
        }));
        Some(())
    }

    /// Marks a node whose process has ended: either to be started again, or as lost for good.
    fn note_end(&mut self, plan: &Plan, id: usize, how: &str, was_killed: bool) {
        let Some(member) = self.members.get_mut(&id) else {
            return;
        };
        // Dropping the old set ends the control call to the process that has gone.
        member.call = JoinSet::new();
        let restarts = member.restarts;
        if !was_killed {
            self.lose(id, &format!("is lost ({how})"));
        } else if restarts >= plan.launch.max_restarts.unwrap_or(DEFAULT_MAX_RESTARTS) {
            self.lose(id, &format!("is lost ({how}) after {restarts} restarts"));
        } else {
            member.restarts += 1;
            // `start_stopped` starts the node again, at the supervisor's next turn.
            member.life = Life::Stopped;
            let name = quote(&member.name);
            self.note(format!("node {name} ended ({how}); starting it again"));
        }
    }

    /// Marks a node as lost for good.
    fn lose(&mut self, id: usize, problem: &str) {
        let name = &self.members[&id].name;
        let (location, log) = (self.site.locate(id), self.log_tail(name));
        let why = format!("node {}{location} {problem}", quote(name));
        // During a solve, the loss is reported with the solve's result.
        if self.solve.is_none() {
            self.note(format!("warning: {why}"));
        }
        let member = self.members.entry(id);
        member.and_modify(|member| member.life = Life::Lost(why + &log));
    }

    /// Prints a line without garbling the progress line.
    fn note(&self, text: String) {
        match &self.solve {
            Some(solve) => solve.progress.note(text),
            None => terminal::note(text),
        }
    }

    /// The last lines of a node's log, to be appended to a message.
    fn log_tail(&self, name: &str) -> String {
        let log = std::fs::read(self.switchboard.context.folder.log_path(name)).unwrap_or_default();
        let log = String::from_utf8_lossy(&log);
        let lines: Vec<&str> = log.lines().collect();
        if lines.is_empty() {
            return String::new();
        }
        let tail = lines[lines.len().saturating_sub(LOG_LINES_SHOWN)..].join("\n  ");
        format!("\nThe log of {} ends:\n  {tail}", quote(name))
    }
}
