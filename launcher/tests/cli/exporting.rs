//! The single files that `export` writes among the user's own.

use crate::support::*;

const COMPOSE_FILE: &str = "project/docker-compose.yml";
const IN_PLACE: &str = "qdpj export compose project/grid.toml --out project --in-place";

fn project() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("project/grid.toml", std::fs::read(example("ieee14")).unwrap());
    scratch
}

/// The arguments that the compose file gives a service, with its paths as they are outside.
fn service_arguments(scratch: &Scratch, service: &str) -> String {
    let text = scratch.read(COMPOSE_FILE);
    let commands = text.lines().filter_map(|line| line.trim().strip_prefix("command: "));
    let mut commands = commands.map(|command| serde_json::from_str::<Vec<String>>(command).unwrap());
    let words = commands.find(|words| words[1] == service).unwrap();
    shlex::try_join(words[2..].iter().map(String::as_str)).unwrap().replace("/work/", "project/")
}

#[test]
fn a_compose_file_in_place_carries_the_problems_options() {
    let scratch = project();
    scratch.write("project/my graph.edgelist", "0 1\n1 2\n2 3\n3 4\n4 0\n0 2\n");
    let options =
        "--graph 'project/my graph.edgelist' --consensus tree --rho 0.05 --iterations 7 --seed 3 --rate 1gbit";
    scratch.run(&format!("{IN_PLACE} {options}")).expect(0);
    assert!(scratch.read(COMPOSE_FILE).contains("\"--graph=/work/my graph.edgelist\""));
    let expected = scratch.solve(&format!("project/grid.toml {options} --on sim"));
    for service in ["prepare", "collect"] {
        let found = scratch.solve(&format!("{} --on sim", service_arguments(&scratch, service)));
        assert_same_bits(&found, &expected);
        for key in ["solver", "links", "rate"] {
            assert_eq!(found["setup"][key], expected["setup"][key]);
        }
    }
    scratch.write("outside.edgelist", scratch.read("project/my graph.edgelist"));
    scratch.run(&format!("{IN_PLACE} --graph outside.edgelist")).expect(2).saying(&["outside.edgelist", "move it"]);
}
