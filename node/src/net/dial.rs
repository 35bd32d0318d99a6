//! An out-link: one long-lived stream, dialled again with back-off whenever it breaks.

use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, Waker, ready};
use std::time::Duration;

use qdpj_proto::v1::frame::Kind;
use qdpj_proto::v1::link_client::LinkClient;
use qdpj_proto::v1::{Frame, Hello};
use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, Sleep};
use tokio_stream::Stream;
use tonic::{Code, Status};

use super::connect::Connector;
use super::root_cause;
use super::socket::ByteCount;
use crate::engine::sequence::Sender;

const FIRST_PAUSE: Duration = Duration::from_millis(10);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);

/// What became of an attempt to keep a link up.
#[derive(Debug)]
pub(crate) enum Change {
    Up,
    /// It broke or could not be made, for this reason.
    Down(String),
    /// The other end answered, and will not have it.
    Refused(String),
    /// The other end has had every frame of a closed queue.
    Drained,
}

#[derive(Default)]
struct Queue {
    /// Each frame's note is the time before which it must not leave.
    sender: Sender<Option<Instant>>,
    /// Only the stream of the newest connection may take frames.
    connection: u64,
    waker: Option<Waker>,
    is_closed: bool,
}

/// The frames that wait for an out-link.
#[derive(Clone, Default)]
pub(crate) struct Outbox(Arc<Mutex<Queue>>);

impl Outbox {
    fn lock(&self) -> MutexGuard<'_, Queue> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn change(&self, change: impl FnOnce(&mut Queue)) {
        let mut queue = self.lock();
        change(&mut queue);
        queue.waker.take().into_iter().for_each(Waker::wake);
    }

    pub fn push(&self, frame: Frame, due: Option<Instant>, lead: usize) {
        self.change(|queue| queue.sender.push(frame, due, lead));
    }

    /// Ends the stream after the frames that wait.
    pub fn close(&self) {
        self.change(|queue| queue.is_closed = true);
    }

    fn stream(&self, hello: Hello) -> Frames {
        self.change(|queue| queue.connection += 1);
        let mut queue = self.lock();
        Frames {
            hello: Some(queue.sender.reconnect(hello)),
            connection: queue.connection,
            outbox: self.clone(),
            timer: None,
        }
    }
}

struct Frames {
    hello: Option<Hello>,
    connection: u64,
    outbox: Outbox,
    timer: Option<Pin<Box<Sleep>>>,
}

impl Stream for Frames {
    type Item = Frame;

    fn poll_next(self: Pin<&mut Self>, context: &mut Context) -> Poll<Option<Frame>> {
        let Self {
            hello,
            connection,
            outbox,
            timer,
        } = self.get_mut();
        if let Some(hello) = hello.take() {
            return Poll::Ready(Some(Frame {
                kind: Some(Kind::Hello(hello)),
            }));
        }
        let mut queue = outbox.lock();
        if queue.connection != *connection {
            return Poll::Ready(None);
        }
        queue.waker = Some(context.waker().clone());
        if let Some(&Some(due)) = queue
            .sender
            .next_note()
            .filter(|due| due.is_some_and(|due| due > Instant::now()))
        {
            ready!(
                timer
                    .insert(Box::pin(tokio::time::sleep_until(due)))
                    .as_mut()
                    .poll(context)
            );
        }
        match queue.sender.pop() {
            None if !queue.is_closed => Poll::Pending,
            frame => Poll::Ready(frame),
        }
    }
}

pub(crate) struct Dialler {
    pub link: usize,
    pub hello: Hello,
    pub address: watch::Receiver<Option<String>>,
    pub connector: Arc<Connector>,
    pub outbox: Outbox,
    pub count: ByteCount,
    pub changes: mpsc::Sender<(usize, Change)>,
}

impl Dialler {
    /// Keeps the link up until it is drained or the node stops.
    pub async fn run(mut self) -> Option<()> {
        let mut pause = FIRST_PAUSE;
        loop {
            let address = self.address.wait_for(Option::is_some).await.ok()?.clone()?;
            let (started, mut moves) = (Instant::now(), self.address.clone());
            let change = tokio::select! {
                change = self.carry(&address) => change,
                Ok(()) = moves.changed() => Change::Down("the neighbour has moved".into()),
            };
            let is_drained = matches!(change, Change::Drained);
            self.changes
                .send((self.link, change))
                .await
                .ok()
                .filter(|()| !is_drained)?;
            pause = if started.elapsed() > LONGEST_PAUSE {
                FIRST_PAUSE
            } else {
                (2 * pause).min(LONGEST_PAUSE)
            };
            let _ = tokio::time::timeout(pause, self.address.changed()).await;
        }
    }

    async fn carry(&self, address: &str) -> Change {
        let channel = match self
            .connector
            .connect(&self.hello.to, address, &self.count)
            .await
        {
            Ok(channel) => channel,
            Err(cause) if cause.contains("invalid peer certificate") => {
                let remedy = "it is another node, or belongs to another run; correct the address, or start all nodes from one export";
                return Change::Refused(format!(
                    "its certificate does not fit ({cause}): {remedy}"
                ));
            }
            Err(cause) => return Change::Down(cause),
        };
        let mut client = LinkClient::new(channel);
        let ended = async {
            let opening = tokio::time::timeout(
                self.connector.timeout,
                client.carry(self.outbox.stream(self.hello.clone())),
            );
            let mut replies = opening
                .await
                .map_err(|_| Status::unavailable("no answer"))??
                .into_inner();
            let _ = self.changes.send((self.link, Change::Up)).await;
            replies.message().await
        };
        match ended.await {
            Err(status)
                if matches!(
                    status.code(),
                    Code::PermissionDenied | Code::FailedPrecondition
                ) =>
            {
                Change::Refused(status.message().into())
            }
            Err(status) => Change::Down(
                std::error::Error::source(&status)
                    .map_or_else(|| status.message().into(), root_cause),
            ),
            Ok(_) if self.outbox.lock().is_closed => Change::Drained,
            Ok(_) => Change::Down("the neighbour closed the link".into()),
        }
    }
}
