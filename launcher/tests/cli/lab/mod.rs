//! Lab machines and clusters: real sshd and Slurm on three hosts, each a network namespace.

mod live;
mod slurm;
mod ssh;
mod thin_links;

use crate::support::*;

/// The launcher runs on `hub`; the hosts are lab1 to lab3, at 10.213.0.1 to 10.213.0.3.
struct Lab(Scratch);

impl Lab {
    fn new(service: &str) -> Self {
        let lab = Self(Scratch::new());
        lab.0
            .run(&format!("sh {} up {service}", script("lab.sh")))
            .expect(0);
        lab
    }

    fn on(&self, host: &str, command: &str) -> String {
        format!("sh {} on {host} {command}", script("lab.sh"))
    }

    fn qdpj(&self, arguments: &str) -> Running {
        self.0.start(&self.on("hub", &format!("qdpj {arguments}")))
    }

    fn ssh(&self, arguments: &str) -> Running {
        self.qdpj(&format!(
            "run --on ssh --ssh-args '-F {}' {arguments}",
            self.0.path("ssh_config").display()
        ))
    }

    fn await_node_checkpoint(&self) {
        let run = || self.0.path("lab1/qdpj/runs").read_dir().ok()?.next()?.ok();
        wait_until("the run has begun", || run().is_some());
        self.0
            .await_checkpoint(&run().unwrap().path().join("bus1").to_string_lossy());
    }

    fn has_nodes(&self) -> bool {
        (1..=3).any(|host| {
            self.0
                .run(&format!("sh {} programs lab{host}", script("lab.sh")))
                .output()
                .contains(" node --")
        })
    }

    fn block(&self, host: &str, rule: &str) {
        self.0
            .run(&self.on(
                host,
                &format!(
                    "nft 'add table ip wall; add chain ip wall in {{ type filter hook input \
                     priority 0; }}; add rule ip wall in {rule} drop'"
                ),
            ))
            .expect(0);
    }
}

impl Drop for Lab {
    fn drop(&mut self) {
        self.0.run(&format!("sh {} down", script("lab.sh")));
    }
}
