//! All of a node's links. This moves frames between them and the engine, and watches for outages.
//!
//! A link's number is its index in the bundle's list, and the engine uses the same numbers.

use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use qdpj_core::agreement::identify;
use qdpj_formats::bundle::{self, Bundle};
use qdpj_proto::v1::{Failure, Hello};
use tokio::sync::{mpsc, watch};

use super::connect::Connector;
use super::dial::LinkEvent;
use super::gate::{Admission, LinkCall};
use super::in_link::InLink;
use super::out_link::OutLink;
use crate::engine::{Engine, Fault};

/// How many of the diallers' events may wait for the driver. Beyond that, the diallers wait.
const WAITING_EVENTS: usize = 16;

pub(crate) struct Links {
    outgoing: Vec<OutLink>,
    incoming: Vec<InLink>,
    /// How many out-links have been opened so far. It gives each a unique id.
    opened: usize,
    hello: Hello,
    connector: Arc<Connector>,
    /// The diallers send their events here, each with the id of its out-link.
    reports: mpsc::Sender<(usize, LinkEvent)>,
    events: mpsc::Receiver<(usize, LinkEvent)>,
    admission: watch::Sender<Admission>,
}

/// A bundle's `incoming` and `outgoing`.
type Neighbours = (Vec<String>, Vec<bundle::OutLink>);

impl Links {
    /// There are no links until [`arrange`](Self::arrange) is called.
    pub fn new(bundle: &Bundle, hello: Hello) -> Self {
        let (reports, events) = mpsc::channel(WAITING_EVENTS);
        Self {
            outgoing: Vec::new(),
            incoming: Vec::new(),
            opened: 0,
            hello,
            connector: Arc::new(Connector {
                credentials: bundle.tls.clone(),
                timeout: bundle.timeout,
            }),
            reports,
            events,
            admission: watch::Sender::new(Admission {
                in_neighbours: bundle.incoming.clone(),
                solve: 0,
            }),
        }
    }

    /// The present in-neighbours, for the gate to check callers against.
    pub fn admission(&self) -> watch::Receiver<Admission> {
        self.admission.subscribe()
    }

    /// Sets up the links of a solve. Links that the last solve had too stay up, and its others end.
    /// A new out-link that the engine uses is dialled as soon as its address is known.
    pub fn arrange(&mut self, solve: u32, (incoming, outgoing): Neighbours, engine: &Engine) {
        // Links are matched by the neighbour's name, since their numbers may differ between solves.
        // A link that is left in `earlier` is dropped, which ends its call.
        let mut earlier = std::mem::take(&mut self.outgoing);
        for (link, target) in outgoing.into_iter().enumerate() {
            let out = match earlier.iter().position(|out| out.name == target.name) {
                Some(at) => earlier.swap_remove(at),
                None => self.open(target, engine.uses_out_link(link)),
            };
            // Bytes that crossed the link between two solves are counted in neither.
            out.count.take();
            self.outgoing.push(out);
        }
        let mut earlier = std::mem::take(&mut self.incoming);
        for (link, name) in incoming.iter().enumerate() {
            let in_link = match earlier.iter().position(|known| known.name == *name) {
                Some(at) => earlier.swap_remove(at),
                None => InLink::new(name.clone(), engine.uses_in_link(link)),
            };
            in_link.count.take();
            self.incoming.push(in_link);
        }
        // This lets in the callers that have been waiting at the gate for this solve.
        self.admission.send_replace(Admission {
            in_neighbours: incoming,
            solve,
        });
    }

    fn open(&mut self, target: bundle::OutLink, is_used: bool) -> OutLink {
        // Each link gets a seed of its own, so that modelled links do not all jitter alike.
        let seed = identify(&self.hello.from) ^ self.opened as u64;
        let mut out = OutLink::new(target, self.opened, seed, is_used);
        self.opened += 1;
        if is_used {
            out.dial(&self.hello, self.connector.clone(), self.reports.clone());
        }
        out
    }

    /// Takes an out-neighbour's address from the launcher.
    pub fn set_address(&mut self, name: &str, address: &str) {
        for out in self.outgoing.iter().filter(|out| out.name == name) {
            out.set_address(address);
        }
    }

    /// Lets every present outage count from this moment.
    pub fn restart_clocks(&mut self) {
        self.outgoing.iter_mut().for_each(OutLink::restart_clock);
        self.incoming.iter_mut().for_each(InLink::restart_clock);
    }

    pub fn are_all_up(&self) -> bool {
        !self.outgoing.iter().any(OutLink::is_down) && !self.incoming.iter().any(InLink::is_down)
    }

    /// Takes an in-neighbour's new call, in place of any old one.
    pub fn accept(&mut self, call: Box<LinkCall>, engine: &mut Engine) {
        // An order may have removed that neighbour since the gate let the call in.
        let mut names = self.incoming.iter().map(|known| &known.name);
        let Some(link) = names.position(|name| *name == call.hello.from) else {
            return;
        };
        // The new call replaces the old socket's byte count, so that must be read first.
        self.read_meters(engine);
        engine.handle_hello(link, &call.hello);
        let (_, received) = engine.counters.links();
        received[link].connections += 1;
        self.incoming[link].accept(call);
    }

    /// Queues all that the engine has to send.
    pub fn transmit(&mut self, engine: &mut Engine) {
        while let Some((link, frame)) = engine.poll_transmit() {
            self.outgoing[link].send(frame, engine.max_lag());
        }
    }

    /// Hands the engine the frames that have come. It is ready if there were any, or a call has
    /// ended.
    pub fn poll_frames(
        &mut self,
        context: &mut Context,
        engine: &mut Engine,
    ) -> Poll<Result<(), Fault>> {
        let mut progress = Poll::Pending;
        for (link, in_link) in self.incoming.iter_mut().enumerate() {
            while let Poll::Ready(frame) = in_link.poll_frame(context) {
                match frame {
                    Some(frame) if engine.is_early(&frame) => {
                        // The frame belongs to a later solve. This link waits for the node's order.
                        in_link.put_back(frame);
                        break;
                    }
                    Some(frame) => engine.handle_frame(link, frame)?,
                    // The call has ended. The link has noted that, and the sender will dial again
                    // if it has more to send.
                    None => {}
                }
                progress = Poll::Ready(Ok(()));
            }
        }
        progress
    }

    /// Takes one event from a dialler. It holds a failure if the neighbour has refused the link.
    pub fn poll_link_events(
        &mut self,
        context: &mut Context,
        engine: &mut Engine,
    ) -> Poll<Option<Failure>> {
        let Poll::Ready(Some((id, event))) = self.events.poll_recv(context) else {
            return Poll::Pending;
        };
        // An order may have removed the link since its dialler sent this.
        let Some(link) = self.outgoing.iter().position(|out| out.id == id) else {
            return Poll::Ready(None);
        };
        if event == LinkEvent::Up {
            let (sent, _) = engine.counters.links();
            sent[link].connections += 1;
        }
        Poll::Ready(self.outgoing[link].handle_event(event))
    }

    /// A failure for each link that has been down for longer than `wait`. Those links' clocks start
    /// again. Out-links come first, since only the end that dials knows the cause.
    pub fn take_overdue(&mut self, wait: Duration) -> Vec<Failure> {
        // A node under a launcher stays up after such a failure. Restarting the clock makes it
        // report the outage once in each `wait`, and not at every tick.
        let mut failures = Vec::new();
        for link in &mut self.outgoing {
            failures.extend(link.overdue(wait).inspect(|_| link.restart_clock()));
        }
        for link in &mut self.incoming {
            failures.extend(link.overdue(wait).inspect(|_| link.restart_clock()));
        }
        failures
    }

    /// Moves the bytes that the sockets have counted into the engine's counters.
    pub fn read_meters(&self, engine: &mut Engine) {
        let (sent, received) = engine.counters.links();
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

    /// Whether, after [`close`](Self::close), no neighbour can still be waiting for a frame.
    pub fn are_drained(&self) -> bool {
        self.outgoing.iter().all(OutLink::is_drained)
    }
}
