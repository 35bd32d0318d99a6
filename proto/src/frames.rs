//! Turns the protocols' messages into frames and back.

use std::sync::Arc;

use bytes::Bytes;
use prost::Message as _;
use prost::encoding::{self, sint32, sint64};
use qdpj_core::agreement::Message;

use crate::rice;
use crate::v1::frame::Kind;
use crate::v1::{
    Frame, PiecesRound, PlainRound, SurveyRound, TreeValues, plain_round, survey_round,
};

/// Encodes messages. A vector that goes out on several links is coded once.
#[derive(Default)]
pub struct Encoder {
    recent: [(Arc<[i128]>, Bytes); 2],
}

impl Encoder {
    /// The frame that carries a message.
    pub fn encode(&mut self, message: Message) -> Frame {
        let kind = match message {
            Message::Plain {
                pieces,
                highest,
                lowest,
                maxima,
            } => {
                let pieces = pieces
                    .into_iter()
                    .map(|values| plain_round::Piece { values })
                    .collect();
                Kind::Plain(PlainRound {
                    pieces,
                    highest,
                    lowest,
                    maxima,
                })
            }
            Message::Pieces {
                count,
                hops,
                change,
                shift,
                votes,
                maxima,
            } => Kind::Pieces(PiecesRound {
                count,
                hops,
                change: self.code(0, change),
                shift,
                votes,
                maxima: self.code(1, maxima),
            }),
            Message::Tree { sums, maxima } => Kind::Tree(TreeValues {
                sums: self.code(0, sums),
                maxima: self.code(1, maxima),
            }),
            Message::Survey(records) => {
                let records = records
                    .into_iter()
                    .map(|identities| survey_round::Record { identities })
                    .collect();
                Kind::Survey(SurveyRound { records })
            }
        };
        Frame { kind: Some(kind) }
    }

    fn code(&mut self, slot: usize, values: Arc<[i128]>) -> Bytes {
        if !Arc::ptr_eq(&self.recent[slot].0, &values) {
            let bytes = rice::encode(&values).into();
            self.recent[slot] = (values, bytes);
        }
        self.recent[slot].1.clone()
    }
}

/// The message in a frame, unless it is malformed or holds a vector longer than `longest`.
pub fn decode(frame: Frame, longest: usize) -> Option<Message> {
    let vector = |bytes: &[u8]| rice::decode(bytes, longest).map(Arc::from);
    Some(match frame.kind? {
        Kind::Plain(PlainRound {
            pieces,
            highest,
            lowest,
            maxima,
        }) => Message::Plain {
            pieces: pieces.into_iter().map(|piece| piece.values).collect(),
            highest,
            lowest,
            maxima,
        },
        Kind::Pieces(PiecesRound {
            count,
            hops,
            change,
            shift,
            votes,
            maxima,
        }) => Message::Pieces {
            count,
            hops,
            change: vector(&change)?,
            shift,
            votes,
            maxima: vector(&maxima)?,
        },
        Kind::Tree(TreeValues { sums, maxima }) => Message::Tree {
            sums: vector(&sums)?,
            maxima: vector(&maxima)?,
        },
        Kind::Survey(round) => Message::Survey(
            round
                .records
                .into_iter()
                .map(|record| record.identities)
                .collect(),
        ),
        Kind::Hello(_) | Kind::Epoch(_) => return None,
    })
}

/// A frame's encoded bytes, split by what they are for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Size {
    /// Max/min consensus, and the votes that stand in for it.
    pub maxmin: u64,
    /// All else.
    pub pieces: u64,
}

/// Measures a frame.
pub fn size(frame: &Frame) -> Size {
    let field = |tag, bytes: &Bytes| {
        if bytes.is_empty() {
            0
        } else {
            encoding::bytes::encoded_len(tag, bytes)
        }
    };
    let maxmin = match &frame.kind {
        Some(Kind::Plain(round)) => {
            sint64::encoded_len_packed(2, &round.highest)
                + sint64::encoded_len_packed(3, &round.lowest)
                + sint32::encoded_len_packed(4, &round.maxima)
        }
        Some(Kind::Pieces(round)) => {
            field(5, &round.maxima)
                + if round.votes == 0 {
                    0
                } else {
                    encoding::uint64::encoded_len(4, &round.votes)
                }
        }
        Some(Kind::Tree(values)) => field(2, &values.maxima),
        _ => 0,
    };
    Size {
        maxmin: maxmin as u64,
        pieces: (frame.encoded_len() - maxmin) as u64,
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn samples() -> Vec<Message> {
        let (change, maxima): (Arc<[i128]>, Arc<[i128]>) = ([5, -1 << 90, 0].into(), [7].into());
        vec![
            Message::Plain {
                pieces: vec![vec![1, -2], vec![]],
                highest: vec![i64::MAX],
                lowest: vec![-3],
                maxima: vec![4],
            },
            Message::Pieces {
                count: 40,
                hops: 0,
                change: change.clone(),
                shift: 3,
                votes: 5,
                maxima: Arc::default(),
            },
            Message::Tree {
                sums: change,
                maxima,
            },
            Message::Survey(vec![vec![u64::MAX, 2]]),
        ]
    }

    #[test]
    fn every_kind_of_message_survives_the_wire() {
        let mut encoder = Encoder::default();
        for message in samples() {
            let frame = encoder.encode(message.clone());
            let (bytes, size) = (frame.encode_to_vec(), size(&frame));
            assert_eq!(size.maxmin + size.pieces, bytes.len() as u64);
            assert_eq!(decode(Frame::decode(&bytes[..]).unwrap(), 3), Some(message));
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 5000, rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn a_damaged_frame_is_refused_or_stays_small(sample in 1..3usize, changes in proptest::collection::vec(any::<(usize, u8)>(), 1..4)) {
            let mut bytes = Encoder::default().encode(samples().swap_remove(sample)).encode_to_vec();
            let length = bytes.len();
            changes.into_iter().for_each(|(at, byte)| bytes[at % length] = byte);
            if let Some(Message::Tree { sums: values, .. } | Message::Pieces { change: values, .. }) = Frame::decode(&bytes[..]).ok().and_then(|frame| decode(frame, 3)) {
                prop_assert!(values.len() <= 3);
            }
        }
    }
}
