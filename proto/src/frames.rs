//! Turns the protocols' messages into the frames of `link.proto` and back, and measures frames.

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

/// Encodes messages. A vector that goes out on several links is compressed only once.
#[derive(Default)]
pub struct Encoder {
    sums: LastCoded,
    maxima: LastCoded,
}

/// The vector that was last compressed for one field, and its bytes.
#[derive(Default)]
struct LastCoded {
    values: Arc<[i128]>,
    bytes: Bytes,
}

impl LastCoded {
    fn code(&mut self, values: Arc<[i128]>) -> Bytes {
        // A protocol shares one allocation among a round's messages, so comparing pointers is
        // enough. Holding the old one keeps its address from being reused.
        if !Arc::ptr_eq(&self.values, &values) {
            self.bytes = rice::encode(&values).into();
            self.values = values;
        }
        self.bytes.clone()
    }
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
                change: self.sums.code(change),
                shift,
                votes,
                maxima: self.maxima.code(maxima),
            }),
            Message::Tree { sums, maxima } => Kind::Tree(TreeValues {
                sums: self.sums.code(sums),
                maxima: self.maxima.code(maxima),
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
}

/// The message in a frame. It is `None` if the frame is malformed or holds no message, or if a
/// compressed vector claims more than `longest` entries.
pub fn decode(frame: Frame, longest: usize) -> Option<Message> {
    Some(match frame.kind? {
        Kind::Plain(round) => Message::Plain {
            pieces: round.pieces.into_iter().map(|piece| piece.values).collect(),
            highest: round.highest,
            lowest: round.lowest,
            maxima: round.maxima,
        },
        Kind::Pieces(round) => Message::Pieces {
            count: round.count,
            hops: round.hops,
            change: decode_vector(&round.change, longest)?,
            shift: round.shift,
            votes: round.votes,
            maxima: decode_vector(&round.maxima, longest)?,
        },
        Kind::Tree(TreeValues { sums, maxima }) => Message::Tree {
            sums: decode_vector(&sums, longest)?,
            maxima: decode_vector(&maxima, longest)?,
        },
        Kind::Survey(round) => Message::Survey(
            round
                .records
                .into_iter()
                .map(|record| record.identities)
                .collect(),
        ),
        // These two steer the link, and hold no message for a protocol.
        Kind::Hello(_) | Kind::Epoch(_) => return None,
    })
}

fn decode_vector(bytes: &[u8], longest: usize) -> Option<Arc<[i128]>> {
    rice::decode(bytes, longest).map(Arc::from)
}

/// A frame's encoded bytes, split by what they are for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Size {
    /// The bytes of max- and min-consensus, and of the votes that replace it.
    pub maxmin: u64,
    /// All other bytes.
    pub pieces: u64,
}

/// Measures a frame.
pub fn size(frame: &Frame) -> Size {
    let maxmin = maxmin_bytes(frame);
    Size {
        maxmin: maxmin as u64,
        pieces: (frame.encoded_len() - maxmin) as u64,
    }
}

/// The bytes of a frame's fields for maxima, minima and votes. The numbers are those fields' tags
/// in link.proto.
fn maxmin_bytes(frame: &Frame) -> usize {
    match &frame.kind {
        Some(Kind::Plain(round)) => {
            sint64::encoded_len_packed(2, &round.highest)
                + sint64::encoded_len_packed(3, &round.lowest)
                + sint32::encoded_len_packed(4, &round.maxima)
        }
        Some(Kind::Pieces(round)) => integer_field(4, round.votes) + bytes_field(5, &round.maxima),
        Some(Kind::Tree(values)) => bytes_field(2, &values.maxima),
        _ => 0,
    }
}

/// The encoded length of an integer field. Protobuf leaves out a field that is zero.
fn integer_field(tag: u32, value: u64) -> usize {
    match value {
        0 => 0,
        _ => encoding::uint64::encoded_len(tag, &value),
    }
}

/// The encoded length of a bytes field. Protobuf leaves out a field that is empty.
fn bytes_field(tag: u32, bytes: &Bytes) -> usize {
    match bytes.len() {
        0 => 0,
        _ => encoding::bytes::encoded_len(tag, bytes),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn samples() -> Vec<Message> {
        let change: Arc<[i128]> = [5, -1 << 90, 0].into();
        let maxima: Arc<[i128]> = [7].into();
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
            let bytes = frame.encode_to_vec();
            let size = size(&frame);
            assert_eq!(size.maxmin + size.pieces, bytes.len() as u64);
            assert_eq!(decode(Frame::decode(&bytes[..]).unwrap(), 3), Some(message));
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            cases: 5000,
            rng_seed: proptest::test_runner::RngSeed::Fixed(1),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn a_damaged_frame_is_refused_or_stays_small(
            sample in 1..3usize,
            changes in proptest::collection::vec(any::<(usize, u8)>(), 1..4),
        ) {
            let frame = Encoder::default().encode(samples().swap_remove(sample));
            let mut bytes = frame.encode_to_vec();
            let length = bytes.len();
            for (at, byte) in changes {
                bytes[at % length] = byte;
            }
            let decoded = Frame::decode(&bytes[..]).ok().and_then(|frame| decode(frame, 3));
            if let Some(Message::Tree { sums, .. } | Message::Pieces { change: sums, .. }) = decoded
            {
                prop_assert!(sums.len() <= 3);
            }
        }
    }
}
