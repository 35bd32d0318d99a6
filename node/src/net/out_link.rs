//! One out-link as the driver sees it: its queue, and what its dialler has last reported.

use std::sync::Arc;
use std::time::Duration;

use qdpj_formats::bundle;
use qdpj_formats::link::format_duration;
use qdpj_formats::text::quote;
use qdpj_proto::v1::{Failure, Frame, Hello};
use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;
use tokio::time::Instant;

use super::connect::Connector;
use super::dial::{Dialler, LinkEvent};
use super::outbox::Outbox;
use super::pace::Pace;
use super::socket::ByteCount;

struct Outage {
    since: Instant,
    /// Why the latest attempt failed.
    reason: String,
}

pub(super) struct OutLink {
    pub name: String,
    /// Identifies this link in its dialler's events. Unlike the link's number, it is never reused.
    pub id: usize,
    /// The task that carries the frames. Dropping the link ends it.
    dialler: JoinSet<()>,
    address: watch::Sender<Option<String>>,
    outbox: Outbox,
    /// The model of a slow link, if there is one. Its times count from `opened_at`.
    pace: Option<Pace>,
    opened_at: Instant,
    pub count: ByteCount,
    /// It is `None` while the link is up, or if the link is not needed.
    outage: Option<Outage>,
    has_been_up: bool,
    is_drained: bool,
}

impl OutLink {
    /// A link that is not dialled yet. `seed` is for the jitter of a slow link.
    pub fn new(target: bundle::OutLink, id: usize, seed: u64, is_used: bool) -> Self {
        let opened_at = Instant::now();
        Self {
            name: target.name,
            id,
            dialler: JoinSet::new(),
            address: watch::Sender::new(target.address),
            outbox: Outbox::default(),
            pace: Pace::new(target.model, seed),
            opened_at,
            count: ByteCount::default(),
            // A link counts as down from the start, so a neighbour that never comes up is reported
            // too.
            outage: is_used.then(|| Outage {
                since: opened_at,
                reason: "no answer".into(),
            }),
            has_been_up: false,
            is_drained: !is_used,
        }
    }

    /// Starts the task that carries this link's frames, and reports to `events`.
    pub fn dial(
        &mut self,
        hello: &Hello,
        connector: Arc<Connector>,
        events: mpsc::Sender<(usize, LinkEvent)>,
    ) {
        let dialler = Dialler {
            link: self.id,
            hello: Hello {
                to: self.name.clone(),
                ..hello.clone()
            },
            address: self.address.subscribe(),
            connector,
            outbox: self.outbox.clone(),
            count: self.count.clone(),
            events,
        };
        self.dialler.spawn(dialler.run());
    }

    /// Sets the neighbour's address. The dialler drops its connection only if the address is new.
    pub fn set_address(&self, address: &str) {
        self.address
            .send_if_modified(|known| known.replace(address.into()).as_deref() != Some(address));
    }

    /// Queues a frame. On a modelled slow link, it leaves at the time when it would have arrived.
    pub fn send(&mut self, frame: Frame, max_lag: usize) {
        let due = self
            .pace
            .as_mut()
            .map(|pace| self.opened_at + pace.arrival(self.opened_at.elapsed(), &frame));
        self.outbox.push(frame, due, max_lag);
    }

    /// Ends the link after its last frame.
    pub fn close(&self) {
        self.outbox.close();
    }

    pub fn is_down(&self) -> bool {
        self.outage.is_some()
    }

    /// Whether the neighbour has had every frame, or has left and wants no more.
    pub fn is_drained(&self) -> bool {
        self.is_drained || (self.has_been_up && self.is_down())
    }

    /// Lets any present outage count from this moment.
    pub fn restart_clock(&mut self) {
        if let Some(outage) = &mut self.outage {
            outage.since = Instant::now();
        }
    }

    /// Takes the dialler's event. Returns a failure if the neighbour has refused the link.
    pub fn handle_event(&mut self, event: LinkEvent) -> Option<Failure> {
        match event {
            LinkEvent::Up => {
                tracing::info!("the link to {} is up", self.describe());
                self.outage = None;
                self.has_been_up = true;
            }
            LinkEvent::Drained => self.is_drained = true,
            LinkEvent::Down(reason) => self.note_outage(reason),
            LinkEvent::Refused(reason) => {
                let message = format!("the link to {} was refused: {reason}", self.describe());
                self.note_outage(reason);
                return Some(self.failure(message));
            }
        }
        None
    }

    /// An outage counts from its first failed attempt, and is logged when its reason changes.
    fn note_outage(&mut self, reason: String) {
        let earlier = self.outage.take();
        if earlier.as_ref().is_none_or(|known| known.reason != reason) {
            let link = self.describe();
            tracing::info!("the link to {link} is down: {reason}; trying again");
        }
        let since = earlier.map_or_else(Instant::now, |known| known.since);
        self.outage = Some(Outage { since, reason });
    }

    /// The failure, if the link has been down for longer than `wait`.
    pub fn overdue(&self, wait: Duration) -> Option<Failure> {
        let Outage { since, reason } = self.outage.as_ref()?;
        if since.elapsed() <= wait {
            return None;
        }
        Some(self.failure(format!(
            "cannot reach {} after trying for {}: {reason}; check that it runs, that the address \
             is right, and that no firewall blocks the port",
            self.describe(),
            format_duration(wait)
        )))
    }

    fn failure(&self, message: String) -> Failure {
        Failure {
            message,
            peer: self.name.clone(),
            is_in_link: false,
        }
    }

    fn describe(&self) -> String {
        let address = self.address.borrow();
        let address = address.as_deref().unwrap_or("an unknown address");
        format!("{} at {address}", quote(&self.name))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const WAIT: Duration = Duration::from_millis(20);

    fn link_to_gas() -> OutLink {
        let target = bundle::OutLink {
            name: "gas".into(),
            address: None,
            model: Default::default(),
        };
        OutLink::new(target, 0, 0, true)
    }

    #[test]
    fn an_outage_counts_from_its_start_and_is_reported_with_its_last_reason() {
        let mut link = link_to_gas();
        assert_eq!(link.overdue(Duration::from_secs(3600)), None);
        std::thread::sleep(2 * WAIT);
        assert_eq!(link.handle_event(LinkEvent::Down("reset".into())), None);
        let failure = link.overdue(WAIT).unwrap();
        assert_eq!(failure.peer, "gas");
        assert!(failure.message.contains("after trying for 20ms: reset;"));
        link.handle_event(LinkEvent::Up);
        assert_eq!(link.overdue(Duration::ZERO), None);
    }

    #[test]
    fn a_neighbour_that_has_left_is_not_waited_for_but_one_that_has_yet_to_come_is() {
        let mut link = link_to_gas();
        link.handle_event(LinkEvent::Down("no answer".into()));
        assert!(!link.is_drained());
        link.handle_event(LinkEvent::Up);
        assert!(!link.is_drained());
        link.handle_event(LinkEvent::Down("reset".into()));
        assert!(link.is_drained());
    }
}
