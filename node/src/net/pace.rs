//! Computes when a frame would arrive over a slow link. Real nodes and the simulator share this
//! model.
//!
//! A link sends one frame at a time, at its rate. Each frame then travels for the latency, give or
//! take the jitter, but never overtakes the one before:
//!
//! ```text
//! sent    = max(now, the last frame's sent) + bits / rate
//! arrival = max(sent + latency ± jitter, the last frame's arrival)
//! ```

use std::time::Duration;

use qdpj_formats::link::LinkModel;
use qdpj_proto::v1::Frame;
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

/// The bytes that gRPC (5) and HTTP/2 (9) put before each frame.
const FRAMING_BYTES: usize = 14;

/// One link's schedule. Times count from any fixed moment.
pub struct Pace {
    model: LinkModel,
    rng: Option<Box<ChaCha8Rng>>,
    /// When the link will have sent all frames so far.
    free_at: Duration,
    last_arrival: Duration,
}

impl Pace {
    /// Returns `None` if the model does not slow the link down.
    pub fn new(model: LinkModel, seed: u64) -> Option<Self> {
        let rng = model
            .jitter
            .map(|_| Box::new(ChaCha8Rng::seed_from_u64(seed)));
        (model != LinkModel::default()).then_some(Self {
            model,
            rng,
            free_at: Duration::ZERO,
            last_arrival: Duration::ZERO,
        })
    }

    /// When a frame that is sent `now` arrives. Frames queue for the link and keep their order.
    pub fn arrival(&mut self, now: Duration, frame: &Frame) -> Duration {
        self.arrival_of_bytes(now, prost::Message::encoded_len(frame))
    }

    /// Like [`arrival`](Self::arrival), for a frame of which only the length is known.
    pub fn arrival_of_bytes(&mut self, now: Duration, payload_bytes: usize) -> Duration {
        self.free_at = self.free_at.max(now) + self.time_to_send(payload_bytes);
        let delay = self.draw_delay();
        self.last_arrival = self.last_arrival.max(self.free_at + delay);
        self.last_arrival
    }

    fn time_to_send(&self, payload_bytes: usize) -> Duration {
        let bits = 8 * (payload_bytes + FRAMING_BYTES);
        Duration::from_secs_f64(self.model.rate.map_or(0.0, |rate| bits as f64 / rate))
    }

    /// A delay drawn uniformly from latency ± jitter, but not below zero.
    fn draw_delay(&mut self) -> Duration {
        let jitter = self.model.jitter.unwrap_or_default();
        // A `Duration` cannot be negative. So this draws from 0 to twice the jitter, and the jitter
        // is subtracted last.
        let drawn = match &mut self.rng {
            Some(rng) => jitter.mul_f64(rng.random_range(0.0..2.0)),
            None => Duration::ZERO,
        };
        (self.model.latency.unwrap_or_default() + drawn).saturating_sub(jitter)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MILLISECOND: Duration = Duration::from_millis(1);

    #[test]
    fn frames_queue_for_a_thin_link_and_then_take_its_latency() {
        // An empty frame is its framing alone, which occupies this link for a second.
        let model = LinkModel {
            latency: Some(20 * MILLISECOND),
            jitter: None,
            rate: Some(8.0 * 14.0),
        };
        let mut pace = Pace::new(model, 0).unwrap();
        let arrivals = [0, 0, 5000].map(|now| pace.arrival(now * MILLISECOND, &Frame::default()));
        assert_eq!(arrivals, [1020, 2020, 6020].map(Duration::from_millis));
    }

    #[test]
    fn jitter_falls_on_both_sides_of_the_latency_and_keeps_the_order() {
        let model = LinkModel {
            latency: Some(20 * MILLISECOND),
            jitter: Some(5 * MILLISECOND),
            rate: None,
        };
        let mut pace = Pace::new(model, 1).unwrap();
        let times = (0..200).map(|frame| frame * MILLISECOND);
        let arrivals: Vec<_> = times
            .clone()
            .map(|now| pace.arrival(now, &Frame::default()))
            .collect();
        assert!(arrivals.is_sorted());
        let delays: Vec<_> = times
            .zip(arrivals)
            .map(|(sent, arrived)| (arrived - sent).as_millis())
            .collect();
        assert!((15..20).contains(delays.iter().min().unwrap()));
        assert!((21..25).contains(delays.iter().max().unwrap()));
    }
}
