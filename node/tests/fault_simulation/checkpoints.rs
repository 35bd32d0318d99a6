//! A simulated run's checkpoint, damaged and decoded.

use proptest::prelude::{ProptestConfig, any, prop_assert, proptest};
use qdpj_node::engine::checkpoint;
use qdpj_node::engine::sealed::Unusable;

use crate::world::World;

fn a_checkpoint() -> (u32, Vec<u8>) {
    let mut world = World::new(1);
    world.run(|_| {}).unwrap();
    let bytes = world.hosts[0].disk.files().pop_last().unwrap().1;
    (world.hosts[0].bundle.fingerprint(), bytes)
}

#[test]
fn a_checkpoint_is_refused_if_damaged_foreign_or_newer() {
    let (fingerprint, mut bytes) = a_checkpoint();
    assert!(checkpoint::decode(fingerprint, &bytes).is_ok());
    assert_eq!(
        checkpoint::decode(fingerprint + 1, &bytes).err(),
        Some(Unusable::Foreign)
    );
    for at in 0..bytes.len() {
        let mut altered = bytes.clone();
        altered[at] ^= 0x10;
        assert!(
            checkpoint::decode(fingerprint, &altered).is_err()
                && checkpoint::decode(fingerprint, &bytes[..at]).is_err()
        );
    }
    bytes[8] = 4;
    assert_eq!(
        checkpoint::decode(fingerprint, &bytes).err(),
        Some(Unusable::Newer(4))
    );
}

#[test]
fn a_checkpoint_with_a_sound_checksum_over_nonsense_is_read_without_a_panic() {
    let (fingerprint, sound) = a_checkpoint();
    let config = ProptestConfig {
        cases: 3000,
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    };
    proptest!(config, |(changes in proptest::collection::vec(any::<(usize, u8)>(), 1..6))| {
        let mut bytes = sound.clone();
        changes.into_iter().for_each(|(at, byte)| bytes[20 + at % (sound.len() - 20)] = byte);
        let checksum = crc32fast::hash(&bytes[20..]);
        bytes[16..20].copy_from_slice(&checksum.to_le_bytes());
        let decoded = checkpoint::decode(fingerprint, &bytes);
        prop_assert!(matches!(decoded, Ok(_) | Err(Unusable::Damaged)));
    });
}
