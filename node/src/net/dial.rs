//! Keeps an out-link's one long-lived call open, and dials again with back-off whenever it breaks.

use std::error::Error as _;
use std::sync::Arc;
use std::time::Duration;

use qdpj_proto::v1::Hello;
use qdpj_proto::v1::link_client::LinkClient;
use tokio::sync::{mpsc, watch};
use tokio::time::Instant;
use tonic::transport::Channel;
use tonic::{Code, Status};

use super::cause::root_cause;
use super::connect::{ConnectError, Connector};
use super::outbox::Outbox;
use super::socket::ByteCount;

/// The first pause is short, since nodes that start together miss each other only by moments.
const FIRST_PAUSE: Duration = Duration::from_millis(10);
/// A longer pause would dial a dead neighbour less often, and find a restarted one later.
const LONGEST_PAUSE: Duration = Duration::from_secs(1);

/// What became of an attempt to keep a link up.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum LinkEvent {
    Up,
    /// The connection broke or could not be made, for this reason.
    Down(String),
    /// The other end answered, but refuses the link.
    Refused(String),
    /// The outbox was closed, and the other end has had every frame.
    Drained,
}

impl From<ConnectError> for LinkEvent {
    fn from(error: ConnectError) -> Self {
        match error {
            ConnectError::WrongCertificate(_) => Self::Refused(format!(
                "its certificate does not fit ({error}): it is another node, or belongs to \
                 another run; correct the address, or start all nodes from one export"
            )),
            _ => Self::Down(error.to_string()),
        }
    }
}

impl From<Status> for LinkEvent {
    fn from(status: Status) -> Self {
        match (status.code(), status.source()) {
            // These are the two refusals that link.proto names. Any other error may be temporary.
            (Code::PermissionDenied | Code::FailedPrecondition, _) => {
                Self::Refused(status.message().into())
            }
            (_, Some(cause)) => Self::Down(root_cause(cause)),
            (_, None) => Self::Down(status.message().into()),
        }
    }
}

/// The pause doubles while attempts fail at once, and starts over after one that lasted.
fn next_pause(pause: Duration, attempt: Duration) -> Duration {
    if attempt > LONGEST_PAUSE {
        FIRST_PAUSE
    } else {
        (2 * pause).min(LONGEST_PAUSE)
    }
}

/// The task behind one out-link.
pub(super) struct Dialler {
    /// The out-link's id, which goes with each event.
    pub link: usize,
    pub hello: Hello,
    /// The neighbour's address. A launcher may give it late, and changes it after a restart.
    pub address: watch::Receiver<Option<String>>,
    pub connector: Arc<Connector>,
    pub outbox: Outbox,
    pub count: ByteCount,
    pub events: mpsc::Sender<(usize, LinkEvent)>,
}

impl Dialler {
    /// Keeps the link up until it is drained or the node stops.
    pub async fn run(mut self) {
        let mut pause = FIRST_PAUSE;
        while let Some(address) = self.known_address().await {
            let started = Instant::now();
            let event = self.attempt(&address).await;
            let is_drained = event == LinkEvent::Drained;
            if self.events.send((self.link, event)).await.is_err() || is_drained {
                return;
            }
            pause = next_pause(pause, started.elapsed());
            // This pauses, but a new address ends the pause at once.
            let _ = tokio::time::timeout(pause, self.address.changed()).await;
        }
    }

    /// Waits for an address. Returns `None` if the node stops first.
    async fn known_address(&mut self) -> Option<String> {
        self.address.wait_for(Option::is_some).await.ok()?.clone()
    }

    /// One connection, from dialling to its end.
    async fn attempt(&self, address: &str) -> LinkEvent {
        // A new address ends the attempt at once. The old connection might otherwise stay open
        // until its time-out, if the neighbour's machine has vanished.
        let mut moves = self.address.clone();
        tokio::select! {
            event = self.connect_and_carry(address) => event,
            Ok(()) = moves.changed() => LinkEvent::Down("the neighbour has moved".into()),
        }
    }

    async fn connect_and_carry(&self, address: &str) -> LinkEvent {
        let connecting = self.connector.connect(&self.hello.to, address, &self.count);
        let channel = match connecting.await {
            Ok(channel) => channel,
            Err(error) => return error.into(),
        };
        match self.carry(channel).await {
            Err(status) => status.into(),
            // A normal end means that all frames have arrived only if this end had closed the
            // stream.
            Ok(()) if self.outbox.is_closed() => LinkEvent::Drained,
            Ok(()) => LinkEvent::Down("the neighbour closed the link".into()),
        }
    }

    /// Streams the outbox until the call ends.
    async fn carry(&self, channel: Channel) -> Result<(), Status> {
        let mut client = LinkClient::new(channel);
        // The time-out covers only the wait for the greeting's answer, and not the call's whole
        // life.
        let call = client.carry(self.outbox.stream(self.hello.clone()));
        let Ok(answer) = tokio::time::timeout(self.connector.timeout, call).await else {
            return Err(Status::unavailable("no answer"));
        };
        // The response's headers mean that the greeting was accepted. Only heartbeats follow them.
        let mut replies = answer?.into_inner();
        let _ = self.events.send((self.link, LinkEvent::Up)).await;
        while replies.message().await?.is_some() {}
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_pause_doubles_up_to_a_second() {
        let mut pause = FIRST_PAUSE;
        for expected in [20, 40, 80, 160, 320, 640, 1000, 1000] {
            pause = next_pause(pause, Duration::ZERO);
            assert_eq!(pause, Duration::from_millis(expected));
        }
    }

    #[test]
    fn the_pause_starts_over_after_a_connection_that_lasted() {
        assert_eq!(next_pause(LONGEST_PAUSE, 2 * LONGEST_PAUSE), FIRST_PAUSE);
    }
}
