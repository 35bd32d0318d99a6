//! Tables of edges: their headers, their names, and what else they may be.

use qdpj_formats::graphs::{self, Edges, GraphFile};

use crate::with_file;

fn read(text: &str, edges: Edges) -> Result<GraphFile, String> {
    with_file("g.txt", text, |path| graphs::read(&path, edges)).map_err(|error| error.to_string())
}

/// Reads a table, and lists its links as `from>to`, in the order of the nodes' first mention.
fn links(text: &str) -> String {
    let file = read(text, Edges::Directed).unwrap_or_else(|error| panic!("{text}: {error}"));
    let links = file
        .graph
        .links()
        .map(|(from, to)| format!("{}>{}", file.ids[from], file.ids[to]));
    links.collect::<Vec<_>>().join("|")
}

#[test]
fn any_usual_header_names_the_ends() {
    let headers = [
        "from_bus,to_bus",
        "fbus,tbus",
        "F_BUS,T_BUS",
        "From Node,To Node",
        "u,v",
        "i,j",
        "node1,node2",
        "bus_a,bus_b",
        "tail,head",
        "sender,receiver",
        "src,dest",
        "start,end",
    ];
    for header in headers {
        assert_eq!(
            links(&format!("{header}\n1,2\n2,3\n")),
            "1>2|2>3",
            "{header}"
        );
        let (from, to) = header.split_once(',').unwrap();
        let turned = format!("km,{to},{from}\n7,gas,coal\n9,wind,gas\n");
        assert_eq!(links(&turned), "coal>gas|gas>wind", "{header}");
        assert_eq!(read(&turned, Edges::Directed).unwrap().warnings, [""; 0]);
    }
    assert_eq!(links("von;nach\n1;2\n2;3\n"), "1>2|2>3");
    assert_eq!(links("0,1\ncoal,gas\ngas,wind\n"), "coal>gas|gas>wind");
    assert_eq!(links(",0,1\n0,1,2\n1,2,0\n2,0,1\n"), "1>2|2>0|0>1");
    assert_eq!(links("0,coal,gas\n1,gas,wind\n"), "coal>gas|gas>wind");
    let guessed = read("von,nach\ncoal,gas\ngas,coal\n", Edges::Directed).unwrap();
    assert!(guessed.ids == ["coal", "gas"] && guessed.warnings[0].contains("taken for a header"));
}

#[test]
fn a_first_edge_is_no_header_whatever_its_names() {
    assert_eq!(
        links("source,sink\nsink,source\n"),
        "source>sink|sink>source"
    );
    assert_eq!(
        links("node1 node2\nnode2 node3\n"),
        "node1>node2|node2>node3"
    );
    assert_eq!(links("a,b\nc,d\nd,c\n"), "a>b|c>d|d>c");
    assert_eq!(links("n1,n2\nn3,n4\nn4,n3\n"), "n1>n2|n3>n4|n4>n3");
    assert_eq!(links("0 1\n2 3\n"), "0>1|2>3");
}

#[test]
fn names_keep_their_spaces_hashes_and_commas() {
    let lists = [
        (
            "Old Gas Works,Dam\nDam,Old Gas Works\n",
            "Old Gas Works>Dam|Dam>Old Gas Works",
        ),
        ("hub,Unit #1\nhub,Unit #2\n", "hub>Unit #1|hub>Unit #2"),
        ("#1,#2\n#2,#1\n#note\n", "#1>#2|#2>#1"),
        (
            "\"Dam, upper\",b\nb,\"Dam, upper\"\n",
            "Dam, upper>b|b>Dam, upper",
        ),
        ("\"a x\" b\nb \"a x\"\n", "a x>b|b>a x"),
        ("('a', 1) ('b', 2) {'w': (1, 2)}\n", "('a', 1)>('b', 2)"),
        ("a b # first\nb a#second\n# b c\n", "a>b|b>a"),
        ("a b 1,5\nb a 2,5\n", "a>b|b>a"),
        ("a b fibre\nb a\n", "a>b|b>a"),
        ("e\u{301} b\nb \u{e9}\n", "e\u{301}>b|b>e\u{301}"),
    ];
    for (text, expected) in lists {
        assert_eq!(links(text), expected);
    }
}

#[test]
fn a_table_with_two_readings_is_refused_with_the_remedy() {
    let tables = [
        (
            "Bus 1 Bus 2\nBus 2 Bus 1\n",
            "g.txt:1: \"Bus 1 Bus 2\" cannot be split",
        ),
        ("a b {}\nb a x {}\n", "g.txt:2: "),
        ("0 1 2\n1 2\n2 0\n", ".adjlist"),
        ("0 1 0\n0 0 1\n1 0 0\n1 1 0\n0 1 1\n", "square"),
    ];
    for (text, cause) in tables {
        let refusal = read(text, Edges::Directed).unwrap_err();
        assert!(refusal.contains(cause), "{refusal}");
    }
}

#[test]
fn three_rows_of_three_numbers_are_edges_or_a_matrix_by_their_sense() {
    assert_eq!(links("0 1 1\n1 2 1\n2 0 1\n"), "0>1|1>2|2>0");
    assert_eq!(
        links("source target weight\n0 1 0\n1 0 0\n0 1 1\n"),
        "0>1|1>0"
    );
    assert_eq!(links("0 0 1\n1 0 0\n0 1 0\n"), "0>2|1>0|2>1");
    assert_eq!(links(".5 .5 0\n0 .5 .5\n.5 0 .5\n"), "0>1|1>2|2>0");
    assert_eq!(links("1 -1 0\n-1 2 -1\n0 -1 1\n"), "0>1|1>0|1>2|2>1");
    let both = read("0 1 5\n2 0 7\n1 2 0\n", Edges::Directed).unwrap();
    assert!(both.warnings[0].contains("could be an adjacency matrix"));
    let one_way = read("0 0 1\n1 0 0\n0 1 0\n", Edges::Directed).unwrap();
    assert!(one_way.warnings[0].contains("a link from i to j"));
}

#[test]
fn edges_go_both_ways_on_request_unless_the_file_says_otherwise() {
    let path = "0 1\n1 2\n";
    let offer = read(path, Edges::Directed)
        .unwrap()
        .disconnection()
        .unwrap();
    assert!(offer.to_string().contains("--undirected"));
    assert_eq!(
        read(path, Edges::Undirected).unwrap().graph.links().count(),
        4
    );
    for text in ["0 1\n2 3\n", "digraph { a -> b }"] {
        let plain = read(text, Edges::Directed)
            .unwrap()
            .disconnection()
            .unwrap();
        assert!(!plain.to_string().contains("undirected"));
    }
    let stated = read("digraph { a -> b }", Edges::Undirected).unwrap();
    assert!(stated.graph.links().count() == 1 && stated.warnings[0].contains("says which way"));
}

fn warnings(text: &str) -> String {
    read(text, Edges::Directed).unwrap().warnings.join("\n")
}

#[test]
fn a_list_with_as_many_edges_as_columns_is_no_matrix() {
    for text in [
        "line,fbus,tbus\n1,1,2\n2,2,3\n3,3,1\n",
        ",u,v,w\n0,1,2,5\n1,2,3,5\n2,3,1,5\n",
        "\"V1\" \"V2\" \"V3\"\n\"1\" 1 2 5\n\"2\" 2 3 5\n\"3\" 3 1 5\n",
    ] {
        assert_eq!(links(text), "1>2|2>3|3>1", "{text}");
    }
    assert!(warnings("2 1 0\n1 2 1\n0 1 2\n").contains("could be an adjacency matrix"));
}

#[test]
fn a_matrix_may_be_named_on_one_side_and_numbered_on_the_other() {
    for text in [
        ",7,8,9\n0,0,1,0\n1,0,0,1\n2,1,0,0\n",
        ",0,1,2\n7,0,1,0\n8,0,0,1\n9,1,0,0\n",
        ",X7,X8,X9\n7,0,1,0\n8,0,0,1\n9,1,0,0\n",
        ",7,8,9,\n7,0,1,0,\n8,0,0,1,\n9,1,0,0,\n",
        "7,8,9\n0,1,0\n0,0,1\n1,0,0\n",
        ",7,8,9\n7,-,2.5,inf\n8,inf,-,4\n9,1,inf,-\n",
    ] {
        assert_eq!(links(text), "7>8|8>9|9>7", "{text}");
    }
    assert_eq!(
        links(",e\u{301},b\n\u{e9},0,1\nb,1,0\n"),
        "\u{e9}>b|b>\u{e9}"
    );
    for spoilt in [
        ",x,y,z\nx,0,1,0\ny,0,0,1\nzz,1,0,0\n",
        ",V1,V2,V3,note\n1,0,1,0,a\n2,0,0,1,b\n3,1,0,0,c\n",
        ",x,y,z\nx,0,2,0\ny,0,0,NaN\nz,3,0,0\n",
        ",x,y,z\nx,0,2,0\ny,0,0,1\nz,3,0,0\ntotal,3,2,1\n",
    ] {
        let refusal = read(spoilt, Edges::Directed).unwrap_err();
        assert!(refusal.contains("looks like a matrix"), "{refusal}");
    }
}

#[test]
fn row_numbers_without_a_name_are_no_sources() {
    let ring = "4>5|5>6|6>4";
    assert_eq!(links("source target\n0 4 5\n1 5 6\n2 6 4\n"), ring);
    assert_eq!(links("from to\n1 x y\n2 y x\n"), "x>y|y>x");
    assert_eq!(links("from to\n0 1 5\n1 2 5\n2 0 5\n"), "0>1|1>2|2>0");
    assert_eq!(links(",source,target\n0,#1,#2\n1,#2,#1\n"), "#1>#2|#2>#1");
    for (text, remedy) in [
        (
            "source target\n0 1 2\n1 2 3\n2 3 0\n3 0 1\n",
            "name every column",
        ),
        ("0,4,5\n1,5,6\n2,6,4\n3,4,6\n", "`index source target`"),
        ("x y z\ny z w\nz w x\nw x y\n", ".adjlist"),
    ] {
        let refusal = read(text, Edges::Directed).unwrap_err();
        assert!(refusal.contains(remedy), "{refusal}");
    }
    assert!(warnings("0 1 2\n1 2 3\n2 3 0\n3 0 1\n").contains(".adjlist"));
    assert_eq!(warnings("0 1 1\n1 2 1\n2 3 1\n3 0 1\n"), "");
}

#[test]
fn what_the_ends_have_is_not_taken_for_the_ends() {
    for header in ["bus_i,bus_j,from_kv,to_kv", "u,v,start_km,end_km"] {
        let text = format!("{header}\n1,2,110,220\n2,1,220,110\n");
        assert_eq!(
            (links(&text), warnings(&text)),
            ("1>2|2>1".into(), "".into())
        );
    }
    for header in ["von,nach,from_kv,to_kv", "u,v,from,to"] {
        let text = format!("{header}\n1,2,110,220\n2,1,220,110\n");
        assert!(warnings(&text).contains("to be sure"), "{header}");
    }
}

#[test]
fn a_first_line_that_may_be_no_edge_is_not_passed_over_in_silence() {
    let flows = "source,target\nsource,hub\nhub,source\n";
    assert_eq!(links(flows), "source>hub|hub>source");
    assert!(warnings("source,target\ntarget,source\n").contains("taken for an edge"));
    let counted = "3 3\n0 1\n1 2\n2 0\n";
    assert_eq!(links(counted), "0>1|1>2|2>0");
    assert!(warnings(counted).contains("taken for those numbers"));
    assert!(warnings("3 2\n2 1\n1 3\n").contains("taken for an edge"));
}

#[test]
fn an_adjacency_list_whose_names_fell_apart_is_refused() {
    let text = "#x\n# GMT today\n#\nOld Dam gas\ngas Old Dam\n";
    let refusal = read(text, Edges::Directed).unwrap_err();
    assert!(refusal.contains("\"Dam\" has no list"), "{refusal}");
}
