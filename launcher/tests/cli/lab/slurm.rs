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
        !lab.has_nodes() && lab.jobs("").is_empty()
    });
}

impl Lab {
    fn jobs(&self, options: &str) -> String {
        let squeue = self.on("hub", &format!("squeue --noheader {options}"));
        self.0.run(&squeue).expect(0).output()
    }
}

#[test]
#[ignore = "needs root, iproute2, munge and Slurm"]
fn an_allocation_is_given_back_whenever_the_launcher_ends() {
    let lab = Lab::new("slurm");
    let problem = format!("run {} --on slurm", example("ieee14"));
    // Slurm would end a forgotten job by itself too, but only minutes later.
    let billed = || lab.jobs("--name=qdpj --states=pending,running");
    lab.qdpj(&format!("{problem} --node-binary missing"))
        .finish()
        .expect(4);
    assert_eq!(billed(), "");

    let queued = lab.qdpj(&format!("{problem} --slurm-args --begin=now+600"));
    wait_until("the job is queued", || !billed().is_empty());
    queued.signal(Signal::INT);
    queued.finish().expect(130);
    assert_eq!(billed(), "");

    // A `mktemp` that sleeps stalls the copying of the program to the hosts.
    lab.0
        .write("bin/mktemp", "#!/bin/sh\ntouch begun\nsleep 60");
    lab.0.run("chmod +x bin/mktemp").expect(0);
    let slowly = format!("env PATH={}:/usr/bin {QDPJ}", lab.0.path("bin").display());
    let stalled = lab.0.start(&lab.on("hub", &format!("{slowly} {problem}")));
    wait_until("the set-up has begun", || lab.0.path("begun").exists());
    stalled.signal(Signal::INT);
    stalled.finish().expect(130);
    assert_eq!(billed(), "");
}

#[test]
#[ignore = "needs root, iproute2, munge and Slurm"]
fn jobs_with_gpus_with_components_or_with_no_environment_run() {
    let lab = Lab::new("slurm");
    let scratch = &lab.0;
    let problem = format!("{QDPJ} run {} --on slurm --json", example("ieee14"));
    scratch.write("job", format!("#!/bin/sh\nexport SLURM_CONF=$PWD/slurm.conf XDG_CACHE_HOME=$PWD\n{problem} >batch.json"));
    let expected = undisturbed(scratch);
    for line in [
        format!("salloc -N 3 --gpus 3 {problem}"),
        format!("{problem} --slurm-args '-N 3 --gpus 3'"),
        format!("salloc -w lab1 : -N 2 {problem}"),
        format!("{problem} --slurm-args '-w lab1 : -N 2'"),
        "sh -c 'sbatch --wait -N 3 --export=NONE job >&2; cat slurm-*.out >&2; cat batch.json'"
            .into(),
    ] {
        let result = scratch.run(&lab.on("hub", &line)).expect(0).json();
        assert_same_bits(&result, &expected);
        assert_eq!(result["nodes"][4]["host"], "lab3", "{line}");
    }
}

#[test]
#[ignore = "needs root, iproute2, munge and Slurm"]
fn a_user_who_may_not_see_the_machines_can_run() {
    let lab = Lab::new("slurm");
    let scratch = &lab.0;
    for (from, to) in [(QDPJ, "own/qdpj"), (&example("ieee14"), "own/p.toml")] {
        scratch.run(&format!("install -D {from} {to}")).expect(0);
    }
    scratch.run("chown -R nobody own").expect(0);
    let as_user = |command: &str| {
        let cache = scratch.path("own/cache");
        let user = "setpriv --reuid=nobody --regid=nogroup --clear-groups";
        scratch.run(&lab.on(
            "hub",
            &format!(
                "{user} env -C own XDG_CACHE_HOME={} {command}",
                cache.display()
            ),
        ))
    };
    assert!(
        !as_user("scontrol show node lab1")
            .output()
            .contains("NodeAddr")
    );
    let result = as_user("./qdpj run p.toml --on slurm --slurm-args '-N 3' --json");
    assert_same_bits(&result.expect(0).json(), &undisturbed(scratch));
}
