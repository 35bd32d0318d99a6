//! Live networks on lab machines.

use serde_json::json;

use super::Lab;
use crate::live::*;
use crate::support::script;

impl Lab {
    fn live(&self, arguments: &str) -> Live {
        let config = self.0.path("ssh_config");
        let ssh = format!("--on ssh --ssh-args '-F {}'", config.display());
        let line = format!("qdpj live {ssh} {arguments} --out run --overwrite --json");
        Live::of(&self.0, &self.on("hub", &line))
    }
}

#[test]
#[ignore = "needs root, iproute2 and sshd"]
fn nodes_join_over_ssh_on_old_and_new_hosts() {
    let lab = Lab::new("ssh");
    let file = plants(&lab.0, no_keys);
    assert_changes_give_the_same_bits(&lab.0, lab.live(&format!("{file} --hosts lab1,lab2")), "");

    let mut live = lab.live(plants(&lab.0, |_| "ssh = 'lab1'".into()));
    live.answer();
    let joining = |host: &str| json!({"join": [{"name": "p8", "quadratic": 0.125, "ssh": host}]});
    live.assert_refuses(r#"{"join": [{"name": "p8"}]}"#, &["has no machine"]);
    live.assert_refuses(
        &joining("10.213.0.9").to_string(),
        &[r#"the host "10.213.0.9""#],
    );
    let result = live.ask(joining("lab3"));
    assert_shared(&result, 60.0, &[1, 2, 3, 4, 5, 8]);
    assert_eq!(result["nodes"][5]["host"], "lab3");
    live.finish().expect(0);
    assert!(!lab.has_nodes());
    for host in ["lab1", "lab2", "lab3"] {
        let runs = lab.0.path(&format!("{host}/qdpj/runs"));
        assert_eq!(runs.read_dir().unwrap().count(), 0);
    }
}

/// The launcher still reaches both sides of the partition, so it could make either side solve.
#[test]
#[ignore = "needs root, iproute2, nftables and sshd"]
fn only_the_majority_of_a_partition_goes_on() {
    let lab = Lab::new("ssh");
    let file = plants(&lab.0, |k| format!("ssh = 'lab{}'", [3, 1, 2, 3, 2][k - 1]));
    let mut live = lab.live(&format!(
        "{file} --on-loss drop --timeout 2s --consensus tree"
    ));
    live.answer();
    lab.block("lab3", "ip saddr { 10.213.0.1, 10.213.0.2 }");
    let result = live.ask("{}");
    assert_shared(&result, 60.0, &[2, 3, 5]);
    assert_eq!(result["lost"], json!(["p1", "p4"]));

    let newcomer = json!({"join": [{"name": "p8", "quadratic": 0.125, "ssh": "lab1"}]});
    assert_shared(&live.ask(newcomer), 60.0, &[2, 3, 5, 8]);
    lab.block("lab1", "ip saddr 10.213.0.2");
    let halves = live.ask("{}");
    assert!(
        halves["status"] == "failed" && halves["objective"].is_null(),
        "{halves}"
    );
    live.finish()
        .expect(4)
        .saying(&["only 2 of 4 nodes", "only a majority may go on"]);
}

#[test]
#[ignore = "needs root, iproute2, nftables and sshd"]
fn a_node_that_can_call_but_not_be_called_is_dropped() {
    let lab = Lab::new("ssh");
    let file = plants(&lab.0, |k| format!("ssh = 'lab{}'", [1, 1, 3, 2, 2][k - 1]));
    lab.block(
        "lab3",
        "ip saddr { 10.213.0.1, 10.213.0.2 } tcp flags == syn",
    );
    let mut live = lab.live(&format!("{file} --graph ring --on-loss drop --timeout 2s"));
    assert_shared(&live.answer(), 60.0, &[1, 2, 4, 5]);
}

#[test]
#[ignore = "needs root, iproute2 and sshd"]
fn a_newcomer_does_not_go_to_a_host_that_has_died() {
    let lab = Lab::new("ssh");
    let file = plants(&lab.0, no_keys);
    let options = "--hosts lab1,lab2,lab3 --on-loss drop --max-restarts 0";
    let mut live = lab.live(&format!("{file} {options}"));
    live.answer();
    lab.0
        .run(&format!("sh {} halt lab3", script("lab.sh")))
        .expect(0);
    assert_shared(&live.ask("{}"), 60.0, &[1, 2, 3, 4]);
    let result = live.ask(r#"{"join": [{"name": "p8", "quadratic": 0.125}]}"#);
    assert_shared(&result, 60.0, &[1, 2, 3, 4, 8]);
}

#[test]
#[ignore = "needs root, iproute2, munge and Slurm"]
fn nodes_join_within_a_slurm_allocation() {
    let lab = Lab::new("slurm");
    let file = plants(&lab.0, no_keys);
    let line = format!("qdpj live {file} --on slurm --slurm-args=--nodes=2 --out run --json");
    let live = Live::of(&lab.0, &lab.on("hub", &line));
    assert_changes_give_the_same_bits(&lab.0, live, "");
    assert!(!lab.has_nodes());
}
