//! All of a node's links: it moves frames between them and the engine, and watches their health.

use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use qdpj_core::agreement::identify;
use qdpj_formats::bundle::{self, Bundle};
use qdpj_proto::v1::{Failure, Hello};
use tokio::sync::mpsc;
use tokio::task::JoinSet;

use super::connect::Connector;
use super::dial::Change;
use super::gate::LinkCall;
use super::in_link::InLink;
use super::out_link::OutLink;
use crate::engine::{Engine, Fault};

/// The diallers' reports that may wait for the driver. Beyond that, the diallers wait.
const WAITING_CHANGES: usize = 16;

/// What the links need of a bundle: who is at their other ends, and how to reach them.
pub(crate) struct Neighbours {
    incoming: Vec<String>,
    outgoing: Vec<bundle::OutLink>,
    connector: Arc<Connector>,
}

impl Neighbours {
    pub fn of(bundle: &Bundle) -> Self {
        Self {
            incoming: bundle.incoming.clone(),
            outgoing: bundle.outgoing.clone(),
            connector: Arc::new(Connector {
                credentials: bundle.tls.clone(),
                timeout: bundle.timeout,
            }),
        }
    }
}

pub(crate) struct Links {
    outgoing: Vec<OutLink>,
    incoming: Vec<InLink>,
    changes: mpsc::Receiver<(usize, Change)>,
    /// Dropping them ends them.
    _diallers: JoinSet<()>,
}

impl Links {
    /// Starts to dial every out-link that the engine uses, as soon as its address is known.
    pub fn open(engine: &Engine, hello: &Hello, neighbours: Neighbours) -> Self {
        let (reports, changes) = mpsc::channel(WAITING_CHANGES);
        let mut diallers = JoinSet::new();
        let mut outgoing = Vec::new();
        for (link, target) in neighbours.outgoing.into_iter().enumerate() {
            let is_used = engine.uses_out_link(link);
            let out = OutLink::new(target, identify(&hello.from) ^ link as u64, is_used);
            if is_used {
                let connector = neighbours.connector.clone();
                diallers.spawn(out.dialler(link, hello, connector, reports.clone()).run());
            }
            outgoing.push(out);
        }
        let mut incoming = Vec::new();
        for (link, name) in neighbours.incoming.into_iter().enumerate() {
            incoming.push(InLink::new(name, engine.uses_in_link(link)));
        }
        Self {
            outgoing,
            incoming,
            changes,
            _diallers: diallers,
        }
    }

    /// Takes an out-neighbour's address from the launcher.
    pub fn set_address(&mut self, name: &str, address: &str) {
        for out in self.outgoing.iter().filter(|out| out.name == name) {
            out.set_address(address);
        }
    }

    /// Counts every outage from now, as when the launcher has only just given the word to start.
    pub fn restart_clocks(&mut self) {
        self.outgoing.iter_mut().for_each(OutLink::restart_clock);
        self.incoming.iter_mut().for_each(InLink::restart_clock);
    }

    pub fn are_all_up(&self) -> bool {
        !self.outgoing.iter().any(OutLink::is_down) && !self.incoming.iter().any(InLink::is_down)
    }

    /// Takes an in-neighbour's new call in place of any old one.
    pub fn accept(&mut self, call: Box<LinkCall>, engine: &mut Engine) {
        // The old socket's count is about to be replaced.
        self.read_meters(engine);
        engine.handle_hello(call.link, &call.hello);
        let (_, received) = engine.ledger.links();
        received[call.link].connections += 1;
        self.incoming[call.link].accept(call);
    }

    /// Queues all that the engine has to send.
    pub fn transmit(&mut self, engine: &mut Engine) {
        while let Some((link, frame)) = engine.poll_transmit() {
            self.outgoing[link].send(frame, engine.lead());
        }
    }

    /// Hands the engine the frames that have come. Ready if there were any, or a call has ended.
    pub fn poll_frames(
        &mut self,
        context: &mut Context,
        engine: &mut Engine,
    ) -> Poll<Result<(), Fault>> {
        let mut progress = Poll::Pending;
        for (link, in_link) in self.incoming.iter_mut().enumerate() {
            while let Poll::Ready(frame) = in_link.poll_frame(context) {
                if let Some(frame) = frame {
                    engine.handle_frame(link, frame)?;
                }
                progress = Poll::Ready(Ok(()));
            }
        }
        progress
    }

    /// Takes a dialler's report. Ready with the reason if a neighbour refused its link.
    pub fn poll_changes(
        &mut self,
        context: &mut Context,
        engine: &mut Engine,
    ) -> Poll<Option<Failure>> {
        let Poll::Ready(Some((link, change))) = self.changes.poll_recv(context) else {
            return Poll::Pending;
        };
        if change == Change::Up {
            let (sent, _) = engine.ledger.links();
            sent[link].connections += 1;
        }
        Poll::Ready(self.outgoing[link].handle_change(change))
    }

    /// A link that has been down for longer than `wait`. Out-links come first: they know why.
    pub fn overdue(&self, wait: Duration) -> Option<Failure> {
        let unreachable = self.outgoing.iter().find_map(|link| link.overdue(wait));
        unreachable.or_else(|| self.incoming.iter().find_map(|link| link.overdue(wait)))
    }

    /// Adds what the sockets have counted to the engine's meters.
    pub fn read_meters(&self, engine: &mut Engine) {
        let (sent, received) = engine.ledger.links();
        for (meter, link) in sent.iter_mut().zip(&self.outgoing) {
            meter.wire_bytes += link.count.take();
        }
        for (meter, link) in received.iter_mut().zip(&self.incoming) {
            meter.wire_bytes += link.count.take();
        }
    }

    /// Ends each out-link after its last frame.
    pub fn close(&self) {
        self.outgoing.iter().for_each(OutLink::close);
    }

    /// After [`close`](Self::close): whether no neighbour can still be waiting for a frame.
    pub fn are_drained(&self) -> bool {
        self.outgoing.iter().all(OutLink::is_drained)
    }
}
