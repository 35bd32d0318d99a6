//! All of a node's links: it moves frames between them and the engine, and watches their health.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use qdpj_core::agreement::identify;
use qdpj_formats::bundle::OutLink;
use qdpj_formats::link::format_duration;
use qdpj_formats::text::quote;
use qdpj_proto::v1::{Failure, Hello};
use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;
use tokio::time::Instant;
use tokio_stream::Stream;

use super::connect::Connector;
use super::dial::{Change, Dialler, Outbox};
use super::pace::Pace;
use super::serve::InStream;
use super::socket::ByteCount;
use crate::engine::{Engine, Fault};

struct Out {
    name: String,
    address: watch::Sender<Option<String>>,
    outbox: Outbox,
    pace: Option<Pace>,
    count: ByteCount,
    /// Since when a link that is needed has been down, and why.
    outage: Option<(Instant, String)>,
    has_been_up: bool,
    is_drained: bool,
}

struct In {
    name: String,
    stream: Option<Box<InStream>>,
    count: ByteCount,
    down_since: Option<Instant>,
}

pub(crate) struct Links {
    outgoing: Vec<Out>,
    incoming: Vec<In>,
    changes: mpsc::Receiver<(usize, Change)>,
    origin: Instant,
    /// Dropping them ends them.
    _diallers: JoinSet<Option<()>>,
}

impl Links {
    /// Starts to dial every out-link that the engine uses, as soon as its address is known.
    pub fn open(
        engine: &Engine,
        hello: &Hello,
        neighbours: (&[String], &[OutLink]),
        connector: Connector,
    ) -> Self {
        let (origin, connector) = (Instant::now(), Arc::new(connector));
        let ((changed, changes), mut diallers) = (mpsc::channel(16), JoinSet::new());
        let dial = |(link, target): (usize, &OutLink)| {
            let is_used = engine.uses_out_link(link);
            let out = Out {
                name: target.name.clone(),
                address: watch::Sender::new(target.address.clone()),
                outbox: Outbox::default(),
                pace: Pace::new(target.model, identify(&hello.from) ^ link as u64),
                count: ByteCount::default(),
                outage: is_used.then(|| (origin, "no answer".into())),
                has_been_up: false,
                is_drained: !is_used,
            };
            if is_used {
                let hello = Hello {
                    to: target.name.clone(),
                    ..hello.clone()
                };
                let (address, outbox, count) = (
                    out.address.subscribe(),
                    out.outbox.clone(),
                    out.count.clone(),
                );
                diallers.spawn(
                    Dialler {
                        link,
                        hello,
                        address,
                        connector: connector.clone(),
                        outbox,
                        count,
                        changes: changed.clone(),
                    }
                    .run(),
                );
            }
            out
        };
        let outgoing = neighbours.1.iter().enumerate().map(dial).collect();
        let await_link = |(link, name): (usize, &String)| In {
            name: name.clone(),
            stream: None,
            count: ByteCount::default(),
            down_since: engine.uses_in_link(link).then_some(origin),
        };
        Self {
            outgoing,
            incoming: neighbours.0.iter().enumerate().map(await_link).collect(),
            changes,
            origin,
            _diallers: diallers,
        }
    }

    /// Takes an out-neighbour's address from the launcher.
    pub fn set_address(&mut self, name: &str, address: &str) {
        for out in self.outgoing.iter().filter(|out| out.name == name) {
            out.address.send_if_modified(|known| {
                known.replace(address.into()).as_deref() != Some(address)
            });
        }
    }

    /// Counts every outage from now, as when the launcher has only just given the word to start.
    pub fn restart_clocks(&mut self) {
        let outages = self
            .outgoing
            .iter_mut()
            .filter_map(|out| out.outage.as_mut().map(|outage| &mut outage.0));
        outages
            .chain(
                self.incoming
                    .iter_mut()
                    .filter_map(|link| link.down_since.as_mut()),
            )
            .for_each(|since| *since = Instant::now());
    }

    pub fn are_all_up(&self) -> bool {
        self.outgoing.iter().all(|out| out.outage.is_none())
            && self.incoming.iter().all(|link| link.down_since.is_none())
    }

    /// Takes a new connection in place of any old one.
    pub fn accept(&mut self, stream: Box<InStream>, engine: &mut Engine) {
        self.read_meters(engine);
        engine.handle_hello(stream.link, &stream.hello);
        engine.ledger.links().1[stream.link].connections += 1;
        let link = &mut self.incoming[stream.link];
        tracing::info!("the link from {} is up", quote(&link.name));
        (link.count, link.down_since) = (stream.count.clone(), None);
        link.stream = Some(stream);
    }

    /// Queues all that the engine has to send.
    pub fn transmit(&mut self, engine: &mut Engine) {
        while let Some((link, frame)) = engine.poll_transmit() {
            let out = &mut self.outgoing[link];
            let due = out
                .pace
                .as_mut()
                .map(|pace| self.origin + pace.arrival(self.origin.elapsed(), &frame));
            out.outbox.push(frame, due, engine.lead());
        }
    }

    /// Hands the engine the frames that have come. Ready if there were any.
    pub fn poll_frames(
        &mut self,
        context: &mut Context,
        engine: &mut Engine,
    ) -> Poll<Result<(), Fault>> {
        let mut progress = Poll::Pending;
        for link in &mut self.incoming {
            while let Some(Poll::Ready(item)) = link
                .stream
                .as_mut()
                .map(|stream| Pin::new(&mut stream.frames).poll_next(context))
            {
                match (item, &link.stream) {
                    (Some(Ok(frame)), Some(stream)) => engine.handle_frame(stream.link, frame)?,
                    (item, _) => {
                        if let (Some(Err(status)), Some(stream)) = (item, link.stream.take()) {
                            tracing::info!(
                                "the link from {} broke: {}",
                                quote(&link.name),
                                status.message()
                            );
                            // An orderly end would tell the sender that nothing was lost.
                            let _ = stream
                                .keeper
                                .try_send(Err(tonic::Status::aborted(status.message())));
                        }
                        link.down_since = Some(Instant::now());
                    }
                }
                progress = Poll::Ready(Ok(()));
            }
        }
        progress
    }

    /// Takes the diallers' news. Ready with the reason if a neighbour refused its link.
    pub fn poll_changes(
        &mut self,
        context: &mut Context,
        engine: &mut Engine,
    ) -> Poll<Option<Failure>> {
        let Poll::Ready(Some((link, change))) = self.changes.poll_recv(context) else {
            return Poll::Pending;
        };
        let out = &mut self.outgoing[link];
        let is_refusal = matches!(change, Change::Refused(_));
        match change {
            Change::Up => {
                tracing::info!("the link to {} is up", out.describe());
                engine.ledger.links().0[link].connections += 1;
                (out.outage, out.has_been_up) = (None, true);
            }
            Change::Drained => out.is_drained = true,
            Change::Down(reason) | Change::Refused(reason) => {
                if out.outage.as_ref().is_none_or(|outage| outage.1 != reason) {
                    tracing::info!(
                        "the link to {} is down: {reason}; trying again",
                        out.describe()
                    );
                }
                out.outage = Some((
                    out.outage
                        .as_ref()
                        .map_or_else(Instant::now, |outage| outage.0),
                    reason,
                ));
            }
        }
        let refusal = |outage: &(Instant, String)| Failure {
            message: format!("the link to {} was refused: {}", out.describe(), outage.1),
            peer: out.name.clone(),
        };
        Poll::Ready(out.outage.as_ref().filter(|_| is_refusal).map(refusal))
    }

    /// A link that has been down for longer than `wait`.
    pub fn overdue(&self, wait: Duration) -> Option<Failure> {
        let time = format_duration(wait);
        let unreachable = self.outgoing.iter().find_map(|out| {
            let (_, reason) = out.outage.as_ref().filter(|outage| outage.0.elapsed() > wait)?;
            let remedy = "check that it runs, that the address is right, and that no firewall blocks the port";
            Some(Failure {
                message: format!("cannot reach {} after trying for {time}: {reason}; {remedy}", out.describe()),
                peer: out.name.clone(),
            })
        });
        // The dialling end knows the address and the cause, so it gets to speak first.
        let is_overdue = |link: &&In| {
            link.down_since
                .is_some_and(|since| since.elapsed() > wait + wait.min(Duration::from_secs(30)))
        };
        let silent = |link: &In| Failure {
            message: format!(
                "{} has not connected for more than {time}; check that it runs, and that it can reach this node",
                quote(&link.name)
            ),
            peer: link.name.clone(),
        };
        unreachable.or_else(|| self.incoming.iter().find(is_overdue).map(silent))
    }

    /// Adds what the sockets have counted to the engine's meters.
    pub fn read_meters(&self, engine: &mut Engine) {
        let (sent, received) = engine.ledger.links();
        sent.iter_mut()
            .zip(&self.outgoing)
            .for_each(|(meter, out)| meter.wire_bytes += out.count.take());
        received
            .iter_mut()
            .zip(&self.incoming)
            .for_each(|(meter, link)| meter.wire_bytes += link.count.take());
    }

    /// Ends each out-link after its last frame.
    pub fn close(&self) {
        self.outgoing.iter().for_each(|out| out.outbox.close());
    }

    /// After [`close`](Self::close): whether no neighbour can still be waiting for a frame.
    pub fn are_drained(&self) -> bool {
        self.outgoing
            .iter()
            .all(|out| out.is_drained || (out.has_been_up && out.outage.is_some()))
    }
}

impl Out {
    fn describe(&self) -> String {
        format!(
            "{} at {}",
            quote(&self.name),
            self.address
                .borrow()
                .as_deref()
                .unwrap_or("an unknown address")
        )
    }
}
