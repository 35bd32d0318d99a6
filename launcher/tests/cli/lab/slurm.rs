//! `--on slurm`.

use rustix::process::Signal;

use super::Lab;
use crate::faults::{slow_problem, undisturbed};
use crate::support::*;

#[test]
#[ignore = "needs root, iproute2, munge and Slurm"]
fn slurm_gives_the_same_bits_in_a_new_allocation_and_within_one() {
    let lab = Lab::new("slurm");
    let (scratch, problem) = (
        &lab.0,
        format!("run {} --on slurm --json", example("ieee14")),
    );
    let submitted = lab
        .qdpj(&format!("{problem} --slurm-args '-N 3'"))
        .finish()
        .expect(0)
        .json();
    let within = scratch
        .run(&lab.on("hub", &format!("salloc -N 2 qdpj {problem}")))
        .expect(0)
        .json();
    for (result, last_host) in [(submitted, "lab3"), (within, "lab2")] {
        assert_same_bits(&result, &undisturbed(scratch));
        assert_eq!(result["nodes"][4]["host"], last_host);
    }
    lab.qdpj(&format!("{problem} --slurm-args '-p none'"))
        .finish()
        .expect(4)
        .saying(&["salloc granted no allocation"]);
    let run = lab.qdpj(&format!(
        "run {} --on slurm --slurm-args '-N 3'",
        slow_problem()
    ));
    wait_until("the solve runs", || run.errors().contains("iteration "));
    run.signal(Signal::KILL);
    wait_until("the job is gone", || {
        !lab.has_nodes()
            && scratch
                .run(&lab.on("hub", "squeue --noheader"))
                .expect(0)
                .output()
                .is_empty()
    });
}
