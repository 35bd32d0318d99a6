//! Exactly-once delivery, over a link that may break and that carries no acknowledgements.
//!
//! Links are one-way, so a sender never learns which frames have arrived. But the nodes run in
//! lock-step, so a receiver is never more than a known number of frames behind. The sender keeps
//! that many, and repeats them all after a break. The receiver drops those that it has already had.
//!
//! Frames are numbered from zero in each epoch. The numbers are not sent: a connection's greeting
//! gives that of its first frame, and both ends count from there.

use std::collections::VecDeque;

use qdpj_proto::v1::frame::Kind;
use qdpj_proto::v1::{Frame, Hello};

/// The sending end of a link. With each frame it keeps a note for the caller, such as when the
/// frame is due to leave.
#[derive(Debug)]
pub struct Sender<Note> {
    epoch: u64,
    /// The number of the oldest frame that is kept.
    first_sequence: u64,
    frames: VecDeque<(Frame, Note)>,
    /// How many of `frames` the present connection has taken.
    sent: usize,
    /// Whether the present connection has been told of `epoch`.
    is_epoch_announced: bool,
}

impl<Note> Default for Sender<Note> {
    fn default() -> Self {
        Self {
            epoch: 0,
            first_sequence: 0,
            frames: VecDeque::new(),
            sent: 0,
            is_epoch_announced: true,
        }
    }
}

impl<Note> Sender<Note> {
    /// Queues a frame. Forgets old frames that were sent, as long as more than `max_lag` are kept.
    pub fn push(&mut self, frame: Frame, note: Note, max_lag: usize) {
        // A new epoch makes all earlier frames useless. Its announcement is not numbered, since
        // each later connection's greeting names the epoch anyway.
        if let Some(Kind::Epoch(epoch)) = frame.kind {
            *self = Self {
                epoch,
                is_epoch_announced: false,
                ..Self::default()
            };
            return;
        }
        self.frames.push_back((frame, note));
        // A frame that the present connection has not taken is never dropped, however many wait.
        while self.frames.len() > max_lag && self.sent > 0 {
            self.frames.pop_front();
            self.first_sequence += 1;
            self.sent -= 1;
        }
    }

    /// Begins a new connection, on which all kept frames are sent again. Returns the greeting, with
    /// the epoch and the first frame's number filled in.
    pub fn reconnect(&mut self, hello: Hello) -> Hello {
        self.sent = 0;
        self.is_epoch_announced = true;
        Hello {
            epoch: self.epoch,
            first_sequence: self.first_sequence,
            ..hello
        }
    }

    /// The note of the next frame, if one waits.
    pub fn next_note(&self) -> Option<&Note> {
        self.frames.get(self.sent).map(|entry| &entry.1)
    }

    /// The next frame for the present connection.
    pub fn pop(&mut self) -> Option<Frame> {
        // A connection that was open when the epoch began must hear of it before any of its frames.
        if !std::mem::replace(&mut self.is_epoch_announced, true) {
            return Some(Frame {
                kind: Some(Kind::Epoch(self.epoch)),
            });
        }
        let frame = self.frames.get(self.sent)?.0.clone();
        self.sent += 1;
        Some(frame)
    }
}

/// The receiving end of a link.
#[derive(Clone, Debug, Default)]
pub(super) struct Receiver {
    /// The random number that the sender drew when it started. A new one shows a restart.
    incarnation: Option<u64>,
    epoch: u64,
    /// How many frames of this epoch have been accepted.
    admitted: u64,
    /// The number of the present connection's next frame.
    position: u64,
}

impl Receiver {
    /// Begins a new connection. Returns whether it continues the last one with no frame lost.
    pub fn greet(&mut self, hello: &Hello) -> bool {
        // The first greeting has nothing to be compared with, and so shows no restart.
        let is_same_sender = self
            .incarnation
            .replace(hello.incarnation)
            .is_none_or(|known| known == hello.incarnation);
        if hello.epoch != self.epoch || !is_same_sender {
            self.begin(hello.epoch);
        }
        self.position = hello.first_sequence;
        // If the sender starts beyond the accepted frames, it no longer has those in between.
        is_same_sender && self.position <= self.admitted
    }

    pub fn has_been_greeted(&self) -> bool {
        self.incarnation.is_some()
    }

    /// Begins to count the frames of a new epoch.
    pub fn begin(&mut self, epoch: u64) {
        self.epoch = epoch;
        self.admitted = 0;
        self.position = 0;
    }

    /// Counts an arriving frame. Returns its epoch, or `None` if it is a repeat.
    pub fn admit(&mut self) -> Option<u64> {
        // After a break, `position` starts below `admitted`. The frames are repeats until it has
        // caught up.
        self.position = self.position.saturating_add(1);
        (self.position > self.admitted).then(|| {
            self.admitted = self.position;
            self.epoch
        })
    }
}
