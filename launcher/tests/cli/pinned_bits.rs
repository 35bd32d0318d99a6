//! The exact results of varied solves, so that no change to the code alters them unnoticed.
//!
//! Other tests check that these answers are right. If a method is changed on purpose, record its
//! new values here and raise `method::REVISION`, since nodes of the two releases would steer apart.

use crate::support::*;

/// An example, its options, the agreements that the solve takes, and the [`digest`] of its answer.
#[rustfmt::skip]
const SOLVES: [(&str, &str, u64, u64); 14] = [
    ("three-nodes", "", 31, 0x8f61812ec62984d6),
    ("three-nodes", "--rho 0.01", 144, 0xb7617e873a2d97c5),
    ("three-nodes", "--rho 0.01 --delta 1e-3", 122, 0x8f6180000003e93b),
    ("three-nodes", "--rho 0.02 --gamma 1.5 --tau 1", 189, 0xb09e7c6b2d2d3cf8),
    ("three-nodes", "--delta 1e-3", 43, 0x8f614f99b7a872a3),
    ("ev-charging", "--rho 0.05 --iterations 300", 300, 0x29671e861cefe15f),
    ("ev-charging", "", 76, 0x91624866a5bbcbad),
    ("ev-charging", "--method newton", 24, 0x5da0a09020ba9e11),
    ("ieee14", "", 47, 0x6cd0220ffd0b3f90),
    ("ieee14", "--method newton", 15, 0x6cc196bffcda5ce6),
    ("storage", "", 162, 0x0486d43e52416ec5),
    ("storage", "--method newton", 36, 0xd2fc5007167bffed),
    ("basis-pursuit", "", 91, 0x8805ba7c09dc2880),
    ("basis-pursuit", "--method newton", 15, 0x512777ff2ae9584a),
];

/// A number that depends on every bit of the variables and the multipliers.
fn digest(result: &serde_json::Value) -> u64 {
    let values = [points(result).concat(), numbers(&result["multipliers"])].concat();
    let mix = |digest: u64, value: &f64| digest.rotate_left(5) ^ value.to_bits();
    values.iter().fold(0, mix)
}

#[test]
fn varied_solves_keep_their_bits() {
    for (name, options, agreements, expected) in SOLVES {
        let file = example(name);
        let result = Scratch::new().solve(&format!("{file} {options} --on sim --consensus tree"));
        assert_eq!(result["agreements"], agreements, "{name} {options}");
        assert_eq!(digest(&result), expected, "{name} {options}");
    }
}
