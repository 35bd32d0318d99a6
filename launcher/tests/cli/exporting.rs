//! The single files that `export` writes among the user's own.

use crate::support::*;

const COMPOSE_FILE: &str = "project/docker-compose.yml";
const IN_PLACE: &str = "qdpj export compose project/grid.toml --out project --in-place";

fn project() -> Scratch {
    let scratch = Scratch::new();
    scratch.write(
        "project/grid.toml",
        std::fs::read(example("ieee14")).unwrap(),
    );
    scratch
}

/// The arguments that the compose file gives a service, with its paths as they are outside.
fn service_arguments(scratch: &Scratch, service: &str) -> String {
    let text = scratch.read(COMPOSE_FILE);
    let commands = text
        .lines()
        .filter_map(|line| line.trim().strip_prefix("command: "));
    let mut commands =
        commands.map(|command| serde_json::from_str::<Vec<String>>(command).unwrap());
    let words = commands.find(|words| words[1] == service).unwrap();
    shlex::try_join(words[2..].iter().map(String::as_str))
        .unwrap()
        .replace("/work/", "project/")
}

#[test]
fn a_compose_file_in_place_carries_the_problems_options() {
    let scratch = project();
    scratch.write(
        "project/my graph.edgelist",
        "0 1\n1 2\n2 3\n3 4\n4 0\n0 2\n",
    );
    let options = "--graph 'project/my graph.edgelist' --consensus tree --rho 0.05 --iterations \
                   7 --seed 3 --rate 1gbit";
    scratch.run(&format!("{IN_PLACE} {options}")).expect(0);
    assert!(
        scratch
            .read(COMPOSE_FILE)
            .contains("\"--graph=/work/my graph.edgelist\"")
    );
    let expected = scratch.solve(&format!("project/grid.toml {options} --on sim"));
    for service in ["prepare", "collect"] {
        let found = scratch.solve(&format!(
            "{} --on sim",
            service_arguments(&scratch, service)
        ));
        assert_same_bits(&found, &expected);
        for key in ["solver", "links", "rate"] {
            assert_eq!(found["setup"][key], expected["setup"][key]);
        }
    }
    scratch.write(
        "outside.edgelist",
        scratch.read("project/my graph.edgelist"),
    );
    scratch
        .run(&format!("{IN_PLACE} --graph outside.edgelist"))
        .expect(2)
        .saying(&["outside.edgelist", "move it"]);
}

#[test]
fn a_compose_file_is_replaced_unasked_only_if_it_is_as_qdpj_wrote_it() {
    let scratch = project();
    scratch.run(IN_PLACE).expect(0);
    scratch.run(&format!("{IN_PLACE} --seed 3")).expect(0);
    let exported = scratch.read(COMPOSE_FILE);
    assert!(exported.contains("--seed=3"));
    for mine in [
        "services: { db: { image: postgres } }\n".into(),
        exported.replace("on-failure:10", "always"),
    ] {
        scratch.write(COMPOSE_FILE, &mine);
        scratch
            .run(IN_PLACE)
            .expect(2)
            .saying(&[COMPOSE_FILE, "--overwrite"]);
        assert_eq!(scratch.read(COMPOSE_FILE), mine);
        scratch
            .run(&format!("{IN_PLACE} --seed 3 --overwrite"))
            .expect(0);
        assert_eq!(scratch.read(COMPOSE_FILE), exported);
    }
    scratch.write("project/compose.yaml", "services: {}");
    scratch
        .run(IN_PLACE)
        .expect(0)
        .saying(&["Compose prefers compose.yaml"]);
}

#[test]
fn a_compose_file_without_a_digest_is_kept_aside_if_it_differs() {
    let scratch = project();
    scratch.run(IN_PLACE).expect(0);
    let exported = scratch.read(COMPOSE_FILE);
    let unsealed: String = exported
        .split_inclusive('\n')
        .filter(|line| !line.contains("digest"))
        .collect();
    scratch.write(COMPOSE_FILE, &unsealed);
    scratch.run(IN_PLACE).expect(0);
    assert_eq!(scratch.path("project").read_dir().unwrap().count(), 2);
    scratch.write(COMPOSE_FILE, &unsealed);
    scratch.run(&format!("{IN_PLACE} --seed 3")).expect(0);
    assert_eq!(scratch.read("project/docker-compose.edited.yml"), unsealed);
}

#[test]
fn a_graph_replaces_only_an_exported_graph() {
    let scratch = project();
    let export = "qdpj export dot project/grid.toml --out";
    for graph in ["ring", "complete"] {
        scratch
            .run(&format!("{export} graph.dot --graph {graph}"))
            .expect(0);
    }
    assert_eq!(scratch.read("graph.dot").matches("->").count(), 20);
    scratch.edit("graph.dot", "{", "{ rankdir = LR;");
    for name in ["graph.dot", "project/grid.toml"] {
        let mine = scratch.read(name);
        scratch
            .run(&format!("{export} {name}"))
            .expect(2)
            .saying(&[name, "--overwrite"]);
        assert_eq!(scratch.read(name), mine);
    }
    scratch
        .run(&format!("{export} graph.dot --overwrite"))
        .expect(0);
    assert!(!scratch.read("graph.dot").contains("rankdir"));
}

#[test]
#[cfg(target_env = "gnu")]
fn an_image_has_the_libraries_through_which_an_old_glibc_looks_up_names() {
    let scratch = project();
    scratch
        .run("qdpj export compose project/grid.toml --out exported")
        .expect(0);
    let listed = scratch.run("tar -tf exported/image.tar").expect(0);
    listed.saying(&[
        "libraries/libnss_dns.so.2",
        "libraries/libnss_files.so.2",
        "libraries/libresolv.so.2",
    ]);
}
