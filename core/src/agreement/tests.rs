//! The protocols on whole networks, against plain integer arithmetic.

use std::sync::Arc;

use proptest::collection::vec;
use proptest::prelude::*;

use super::*;
use crate::graph::Graph;
use crate::limits::INTEGER;

struct Network {
    graph: Graph,
    mailboxes: Vec<Mailbox>,
}

impl Network {
    fn new(graph: &Graph) -> Self {
        Self {
            graph: graph.clone(),
            mailboxes: (0..graph.nodes())
                .map(|node| Mailbox::new(graph.incoming(node).len(), graph.outgoing(node).len()))
                .collect(),
        }
    }

    fn protocols(&self, consensus: Consensus) -> Vec<Box<dyn Protocol>> {
        let nodes = self.graph.nodes();
        let diameter = self.graph.diameter().unwrap();
        let infos = TreeLinks::all(&self.graph)
            .into_iter()
            .map(|tree| GraphInfo {
                nodes,
                diameter,
                tree,
            });
        infos
            .zip(0..)
            .map(|(info, stream)| protocol(consensus, &info, 1, stream))
            .collect()
    }

    /// Delivers all that was sent, and counts it.
    fn deliver(&mut self) -> usize {
        let mut messages = 0;
        for from in 0..self.graph.nodes() {
            while let Some((link, message)) = self.mailboxes[from].poll_transmit() {
                let to = self.graph.outgoing(from)[link];
                let link = self.graph.incoming(to).binary_search(&from).unwrap();
                self.mailboxes[to].handle_message(link, message, 2).unwrap();
                messages += 1;
            }
        }
        messages
    }

    /// Runs one agreement. Gives each node's result with the sweep that brought it, and the
    /// number of messages.
    fn agree(
        &mut self,
        protocols: &mut [Box<dyn Protocol>],
        proposals: &[Proposal],
    ) -> (Vec<(Agreed, usize)>, usize) {
        for (node, proposal) in proposals.iter().enumerate() {
            protocols[node].start(proposal.clone(), &mut self.mailboxes[node]);
        }
        let at_start = holdings(protocols);
        let mut results = vec![None; proposals.len()];
        let mut messages = 0;
        for sweep in 0..2_000_000 {
            assert_eq!(holdings(protocols), at_start, "mass is conserved");
            messages += self.deliver();
            for (node, result) in results
                .iter_mut()
                .enumerate()
                .filter(|(_, result)| result.is_none())
            {
                *result = protocols[node]
                    .advance(&mut self.mailboxes[node])
                    .unwrap()
                    .map(|agreed| (agreed, sweep));
            }
            if results.iter().all(Option::is_some) {
                return (results.into_iter().flatten().collect(), messages);
            }
        }
        panic!("no agreement");
    }
}

/// The pieces and the mass of all nodes together.
fn holdings(protocols: &[Box<dyn Protocol>]) -> (u64, Vec<i128>) {
    let (mut pieces, mut mass) = protocols[0].holdings();
    for protocol in &protocols[1..] {
        let (own_pieces, own_mass) = protocol.holdings();
        pieces += own_pieces;
        for (total, own) in mass.iter_mut().zip(own_mass) {
            *total += own;
        }
    }
    (pieces, mass)
}

/// Rings with any extra links, complete graphs, and paths whose every node also links to the first.
fn graphs(largest: usize, most_lopsided: usize) -> impl Strategy<Value = Graph> {
    let chorded = (1..=largest).prop_flat_map(|nodes| {
        vec((0..nodes, 0..nodes), 0..2 * nodes)
            .prop_map(move |chords| Graph::new(nodes, Graph::ring(nodes).links().chain(chords)))
    });
    let lopsided = (2..=most_lopsided).prop_map(|nodes| {
        Graph::new(
            nodes,
            (1..nodes).flat_map(|node| [(node - 1, node), (node, 0)]),
        )
    });
    prop_oneof![
        3 => chorded,
        1 => (2..=largest).prop_map(Graph::ring),
        1 => (2..=largest).prop_map(Graph::complete),
        1 => lopsided,
    ]
}

/// A series of agreements on one graph, with units that jump about, and a few lone proposals.
fn series(
    graphs: impl Strategy<Value = Graph>,
) -> impl Strategy<Value = (Graph, Vec<Vec<Proposal>>)> {
    graphs.prop_flat_map(|graph| {
        let integer = prop_oneof![
            -3i64..=3,
            -100_000i64..=100_000,
            -INTEGER..=INTEGER,
            Just(INTEGER),
            Just(-INTEGER)
        ];
        let inputs = vec((vec(integer, 2), vec(any::<i32>(), 1)), graph.nodes());
        let agreement = (inputs, proptest::option::weighted(0.9, vec(-9i32..=9, 2))).prop_map(
            |(inputs, units)| {
                inputs
                    .into_iter()
                    .map(|(sums, maxima)| Proposal {
                        sums,
                        units: units.clone(),
                        maxima,
                    })
                    .collect()
            },
        );
        (Just(graph), vec(agreement, 1..6))
    })
}

fn check_series(consensus: Consensus, graph: &Graph, series: &[Vec<Proposal>]) {
    let mut network = Network::new(graph);
    let mut protocols = network.protocols(consensus);
    for proposals in series {
        let (results, messages) = network.agree(&mut protocols, proposals);
        let expected = Agreed::of(proposals);
        assert!(
            results.iter().all(|result| result.0 == expected),
            "{results:?} is not {expected:?}"
        );
        if consensus == Consensus::Tree {
            assert_eq!(messages, 2 * (graph.nodes() - 1));
            assert!(protocols[0].rounds() as usize <= 2 * graph.diameter().unwrap());
        } else {
            assert!(
                results.iter().all(|result| result.1 == results[0].1),
                "all stop in the same round"
            );
        }
    }
}

/// The count, shift, values and votes of a message that no honest node sends.
fn wild_round() -> impl Strategy<Value = (u32, u32, Vec<i128>, u64)> {
    let value = prop_oneof![any::<i128>(), -9i128..9, Just(1 << 99)];
    (any::<u32>(), 0u32..130, vec(value, 1), any::<u64>())
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 150,
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn tuned_dfqac_gives_the_floor_of_the_mean((graph, series) in series(graphs(20, 40))) {
        check_series(Consensus::Dfqac, &graph, &series);
    }

    #[test]
    fn plain_dfqac_gives_the_floor_of_the_mean((graph, series) in series(graphs(14, 6))) {
        check_series(Consensus::DfqacPlain, &graph, &series);
    }

    #[test]
    fn the_tree_gives_the_floor_of_the_mean((graph, series) in series(graphs(40, 40))) {
        check_series(Consensus::Tree, &graph, &series);
    }

    #[test]
    fn the_survey_finds_the_diameter_and_trees(graph in graphs(30, 30)) {
        let outcomes = survey(&graph, graph.nodes());
        let infos: Vec<GraphInfo> = outcomes.into_iter().map(Result::unwrap).collect();
        prop_assert!(infos.iter().all(|info| info.diameter == floyd_warshall_diameter(&graph)));
        let mut protocols: Vec<_> =
            infos.iter().map(|info| protocol(Consensus::Tree, info, 0, 0)).collect();
        let proposals = counting(graph.nodes());
        let (results, _) = Network::new(&graph).agree(&mut protocols, &proposals);
        prop_assert!(results.iter().all(|result| result.0 == Agreed::of(&proposals)));
    }

    #[test]
    fn a_wrong_message_never_panics(
        consensus in prop_oneof![Just(Consensus::Dfqac), Just(Consensus::Tree)],
        rounds in vec(wild_round(), 1..8),
    ) {
        let mut network = Network::new(&Graph::ring(2));
        let mut protocol = network.protocols(consensus).swap_remove(0);
        let mailbox = &mut network.mailboxes[0];
        protocol.start(counting(2).swap_remove(0), mailbox);
        for (count, shift, values, votes) in rounds {
            let values: Arc<[i128]> = values.into();
            let message = match consensus {
                Consensus::Tree => Message::Tree { sums: values.clone(), maxima: values },
                _ => Message::Pieces {
                    count: count % 300,
                    hops: count,
                    change: values.clone(),
                    shift,
                    votes,
                    maxima: values,
                },
            };
            mailbox.handle_message(0, message, 2).unwrap();
            match protocol.advance(mailbox) {
                Ok(None) => {}
                Ok(Some(agreed)) => { prop_assert_eq!(agreed.means.len(), 1); break }
                Err(_) => break,
            }
        }
    }
}

fn counting(nodes: usize) -> Vec<Proposal> {
    (0..nodes as i32)
        .map(|node| Proposal {
            sums: vec![i64::from(node * node) - 7],
            units: Some(vec![0]),
            maxima: vec![node],
        })
        .collect()
}

fn floyd_warshall_diameter(graph: &Graph) -> usize {
    let nodes = graph.nodes();
    let mut hops: Vec<usize> = (0..nodes * nodes)
        .map(|pair| {
            if pair / nodes == pair % nodes {
                0
            } else {
                nodes
            }
        })
        .collect();
    graph
        .links()
        .for_each(|(from, to)| hops[from * nodes + to] = 1);
    for via in 0..nodes {
        for pair in 0..nodes * nodes {
            hops[pair] =
                hops[pair].min(hops[pair - pair % nodes + via] + hops[via * nodes + pair % nodes]);
        }
    }
    hops.into_iter().max().unwrap()
}

fn identity(node: &usize) -> u64 {
    identify(&format!("n{node}"))
}

/// What a node knows at first, if it is told that there are `nodes`.
fn neighbourhood(graph: &Graph, node: usize, nodes: usize) -> Neighbourhood {
    Neighbourhood {
        nodes,
        identity: identity(&node),
        incoming: graph.incoming(node).iter().map(identity).collect(),
        outgoing: graph.outgoing(node).iter().map(identity).collect(),
    }
}

/// The outcomes of the first sweep in which any node has one.
fn survey(graph: &Graph, nodes: usize) -> Vec<Result<GraphInfo, AgreementError>> {
    let mut network = Network::new(graph);
    let mut surveys: Vec<_> = (0..graph.nodes())
        .map(|node| {
            Survey::start(
                neighbourhood(graph, node, nodes),
                &mut network.mailboxes[node],
            )
        })
        .collect();
    loop {
        network.deliver();
        let outcomes: Vec<_> = surveys
            .iter_mut()
            .zip(&mut network.mailboxes)
            .filter_map(|(survey, mailbox)| survey.advance(mailbox).transpose())
            .collect();
        if !outcomes.is_empty() {
            return outcomes;
        }
    }
}

#[test]
fn the_survey_refuses_a_wrong_number_of_nodes() {
    for (nodes, found) in [(5, "but more can reach"), (7, "but 6 can reach")] {
        let outcomes = survey(&Graph::ring(6), nodes);
        assert!(
            outcomes.iter().all(|outcome| outcome
                .as_ref()
                .is_err_and(|error| error.to_string().contains(found))),
            "{outcomes:?}"
        );
    }
}

#[test]
fn a_ring_longer_than_the_votes_agrees() {
    check_series(Consensus::Dfqac, &Graph::ring(70), &[counting(70)]);
}

/// To the letter, the paper restarts its max/min when t mod D = 1, which never holds for D = 1.
#[test]
fn plain_dfqac_stops_when_the_diameter_is_one() {
    check_series(Consensus::DfqacPlain, &Graph::complete(5), &[counting(5)]);
}

/// The paper's text keeps the smallest piece, and its listing the largest.
#[test]
fn plain_dfqac_keeps_the_largest_piece() {
    let mut network = Network::new(&Graph::complete(2));
    let mut protocol = network.protocols(Consensus::DfqacPlain).swap_remove(0);
    let mailbox = &mut network.mailboxes[0];
    protocol.start(
        Proposal {
            sums: vec![0],
            ..Proposal::default()
        },
        mailbox,
    );
    // With this piece the node holds 1 in all, so it splits off zeros and keeps the 1.
    for round in 0..20 {
        let message = Message::Plain {
            pieces: vec![vec![i64::from(round == 0)]; usize::from(round < 2)],
            highest: vec![9],
            lowest: vec![0],
            maxima: Vec::new(),
        };
        mailbox.handle_message(0, message, 2).unwrap();
        assert_eq!(protocol.advance(mailbox), Ok(None));
    }
    let sent =
        std::iter::from_fn(|| mailbox.poll_transmit()).flat_map(|(_, message)| match message {
            Message::Plain { pieces, .. } => pieces,
            other => panic!("{other:?}"),
        });
    assert_eq!(sent.collect::<Vec<_>>(), [[0], [0], [0]]);
}
