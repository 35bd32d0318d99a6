//! One graph in every format.

use qdpj_formats::graphs::{self, Edges};

use crate::with_file;

/// Each of these files has the same graph: a and b are linked both ways, and b → c → a.
pub const GRAPHS: [(&str, &str); 13] = [
    (
        "g.gexf",
        r#"<gexf xmlns="http://gexf.net/1.3"><graph defaultedgetype="directed"><nodes>
           <node id="a"/><node id="group"><nodes><node id="b"/><node id="c"/></nodes></node>
           </nodes><edges><edge source="a" target="b" type="mutual"/>
           <edge source="b" target="c"/><edge source="c" target="a"/></edges></graph></gexf>"#,
    ),
    (
        "yed.graphml",
        r#"<graphml xmlns:y="y"><graph edgedefault="directed">
           <node id="a"/><node id="b"/><node id="c"/><edge source="b" target="c"/>
           <edge source="a" target="b"><data><y:Arrows source="none" target="none"/></data></edge>
           <edge source="a" target="c"><data><y:Arrows source="delta" target="none"/></data></edge>
           </graph></graphml>"#,
    ),
    (
        "g.dot",
        "digraph { { edge [dir=both] a -> b } b -> c; a -> c [dir=back] }",
    ),
    (
        "undirected.dot",
        "graph { a -- b; b -- c -- a [dir=forward] }",
    ),
    (
        "gephi.csv",
        "Id,Source,Target,Type\n0,a,b,Undirected\n1,b,c,Directed\n2,c,a,Directed\n",
    ),
    ("g.adjlist", "#x\n# GMT today\n#\na b\nb a c\nc a\n"),
    ("matrix.csv", "from/to;c;a;b\na;;;0,5\nb;1;1;0\nc;0;2;0\n"),
    (
        "g.graphml",
        concat!(
            r#"<graphml>"#,
            r#"<key id="l" for="node" attr.name="label"/>"#,
            r#"<graph edgedefault="directed">"#,
            r#"<node id="a"><data key="l">x</data></node>"#,
            r#"<node id="b"><data key="l">x</data></node>"#,
            r#"<node id="c"/>"#,
            r#"<edge source="a" target="b" directed="false"/>"#,
            r#"<edge source="b" target="c"/>"#,
            r#"<edge source="c" target="a"/>"#,
            r#"<edge source="c" target="c"/>"#,
            r#"</graph></graphml>"#
        ),
    ),
    (
        "g.gml",
        "graph [ directed 1\n node [ id \"a\" label \"x ]\" graphics [ id 9 ] ] node [ id \"b\" \
         label \"x ]\" ] node [ id \"c\" ] # note\n edge [ source \"a\" target \"b\" ] edge [ \
         source \"b\" target \"a\" ] edge [ source \"b\" target \"c\" ] edge [ source \"c\" \
         target \"a\" ] ]",
    ),
    (
        "g.gv",
        "/* note */ strict digraph \"G\" { rankdir=LR; node [shape=box]\n a:port:n -> \"b\" \
         [label=<<b>x</b>>] // note\n subgraph s { b -> { a c } } c -> a -> b }",
    ),
    (
        "g.json",
        concat!(
            r#"{"directed": true, "#,
            r#""nodes": [{"id": "a", "load": NaN}, {"id": "b"}, {"id": "c"}], "#,
            r#""links": [{"source": 0, "target": 1}, "#,
            r#"{"source": "b", "target": "a"}, "#,
            r#"{"source": "b", "target": "c"}, "#,
            r#"{"source": "c", "target": "a"}]}"#
        ),
    ),
    (
        "g.txt",
        "# Directed graph\na b {'weight': 1, 'kind': 'x y'}\nb a 2.5\nb\tc\nc a\n",
    ),
    (
        "g.csv",
        "Links;;\r\nWeight;Target;Source\r\n1,5;b;a\r\n1;a;b\r\n1;c;b\r\n;a;c\r\n",
    ),
];

fn count_links(text: &str) -> usize {
    let file = with_file("out.g", text, |path| graphs::read(&path, Edges::Directed)).unwrap();
    file.graph.links().count()
}

#[test]
fn every_graph_format_is_read_by_its_name_or_its_content() {
    for (name, text) in GRAPHS {
        for name in [name, "graph"] {
            let file = with_file(name, text, |path| graphs::read(&path, Edges::Directed)).unwrap();
            assert_eq!(
                (file.ids, file.graph.links().collect::<Vec<_>>()),
                (
                    ["a", "b", "c"].map(String::from).into(),
                    vec![(0, 1), (1, 0), (1, 2), (2, 0)]
                ),
                "{text}"
            );
        }
    }
    assert_eq!(
        [
            count_links("% sym unweighted\n1 2\n2 3\n"),
            count_links("% asym unweighted\n1 2\n2 3\n"),
            count_links("# Undirected graph: x\n1 2\n")
        ],
        [4, 2, 2]
    );
}
