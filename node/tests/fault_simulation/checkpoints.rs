//! A simulated run's checkpoint, damaged and decoded.

use proptest::prelude::{ProptestConfig, any, prop_assert, proptest};
use qdpj_core::method::{LocalProblem, Solver};
use qdpj_node::engine::checkpoint;
use qdpj_node::engine::sealed::Unusable;

use crate::world::World;

fn a_checkpoint() -> (Solver, u32, Vec<u8>) {
    let mut world = World::new(1);
    world.run(|_| {}).unwrap();
    let bytes = world.hosts[0].disk.files().pop_last().unwrap().1;
    let bundle = world.hosts[0].bundle.clone();
    let fingerprint = bundle.fingerprint();
    let local = LocalProblem::new(
        bundle.data.a,
        bundle.data.terms.into_cost(),
        bundle.coupling,
        bundle.nodes,
        bundle.settings,
        None,
    );
    (Solver::new(local), fingerprint, bytes)
}

#[test]
fn a_checkpoint_is_refused_if_damaged_foreign_or_newer() {
    let (solver, fingerprint, mut bytes) = a_checkpoint();
    assert!(checkpoint::decode(&solver, fingerprint, &bytes).is_ok());
    assert_eq!(
        checkpoint::decode(&solver, fingerprint + 1, &bytes).err(),
        Some(Unusable::Foreign)
    );
    for at in 0..bytes.len() {
        let mut altered = bytes.clone();
        altered[at] ^= 0x10;
        assert!(
            checkpoint::decode(&solver, fingerprint, &altered).is_err()
                && checkpoint::decode(&solver, fingerprint, &bytes[..at]).is_err()
        );
    }
    // The format's number follows the eight magic bytes, and the checksum does not cover it.
    bytes[8] = 5;
    assert_eq!(
        checkpoint::decode(&solver, fingerprint, &bytes).err(),
        Some(Unusable::Newer(5))
    );
}

#[test]
fn a_checkpoint_with_a_sound_checksum_over_nonsense_is_read_without_a_panic() {
    let (solver, fingerprint, sound) = a_checkpoint();
    let config = ProptestConfig {
        cases: 3000,
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    };
    proptest!(config, |(changes in proptest::collection::vec(any::<(usize, u8)>(), 1..6))| {
        // The header takes 20 bytes and ends with the body's checksum. Mending that checksum lets
        // the damage through to the decoder.
        let mut bytes = sound.clone();
        changes.into_iter().for_each(|(at, byte)| bytes[20 + at % (sound.len() - 20)] = byte);
        let checksum = crc32fast::hash(&bytes[20..]);
        bytes[16..20].copy_from_slice(&checksum.to_le_bytes());
        let decoded = checkpoint::decode(&solver, fingerprint, &bytes);
        prop_assert!(matches!(decoded, Ok(_) | Err(Unusable::Damaged)));
    });
}
