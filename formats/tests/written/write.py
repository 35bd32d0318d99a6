"""Writes the files of pandas, NumPy, SciPy and networkx that the readers' tests take.

The files are kept, so that the tests need only Rust. Run this in its folder, with write.m and
write.R, to add to them.
"""

import networkx as nx
import numpy as np
import pandas as pd
import scipy.io
import scipy.sparse as sparse

MATRIX = np.array([[1.0, 0.5, 0.0], [0.0, -2.0, 1250.0], [0.25, 0.0, 6.0], [3.0, 0.0, 0.0]])
YEARS = [2030, 2035, 2040]
BUSES = [101, 205, 117, 330]
REGIONS = ["north", "south sea", "east", "west"]


def tables():
    plain = pd.DataFrame(MATRIX)
    plain.to_csv("tables/pandas-default.csv")
    pd.DataFrame(MATRIX, REGIONS, YEARS).to_csv("tables/pandas-years.csv")
    pd.DataFrame(MATRIX, BUSES, YEARS).to_csv("tables/pandas-buses-years.csv")
    pd.DataFrame(MATRIX, BUSES, [7, 3, 12]).to_csv("tables/pandas-buses-buses.csv")
    pd.DataFrame(MATRIX, REGIONS, [0.5, 1, 1.5]).to_csv("tables/pandas-fractions.csv")
    buses = pd.Index(BUSES, name="bus")
    pd.DataFrame(MATRIX, buses, YEARS).to_csv("sized/pandas-named-buses-years.csv")
    pd.DataFrame(MATRIX, buses, list("abc")).to_csv("sized/pandas-named-buses.csv")
    regions = pd.Index(REGIONS, name="region")
    pd.DataFrame(MATRIX, regions, YEARS).to_csv("sized/pandas-named-regions.csv")
    pd.DataFrame(MATRIX, columns=YEARS).to_csv("sized/pandas-no-index.csv", index=False)
    pd.DataFrame(MATRIX, BUSES).to_csv("sized/pandas-buses-no-header.csv", header=False)
    plain.to_csv("sized/pandas-no-header.csv", header=False)


def archives():
    np.savez("arrays/numpy.npz", MATRIX)
    np.savez_compressed("arrays/numpy-compressed.npz", a=np.asfortranarray(MATRIX))
    for form in ["csr", "csc", "coo", "dia"]:
        sparse.save_npz(f"arrays/scipy-{form}.npz", sparse.csr_array(MATRIX).asformat(form))
    blocks = sparse.bsr_matrix(MATRIX, blocksize=(2, 3))
    sparse.save_npz("arrays/scipy-bsr.npz", blocks, compressed=False)
    scipy.io.savemat("arrays/scipy.mat", {"a": MATRIX})
    scipy.io.savemat("arrays/scipy-single.mat", {"a": MATRIX.astype("f4")}, do_compression=True)
    scipy.io.savemat("arrays/scipy-sparse.mat", {"a": sparse.csc_array(MATRIX)})
    several = {"a": MATRIX, "b": np.array([1, -2, 3], "i2"), "z": np.array([1j]), "t": "text"}
    np.savez("other/several.npz", **several, cube=np.ones((2, 2, 2)))
    scipy.io.savemat("other/several.mat", {**several, "cube": np.ones((2, 2, 2))})
    scipy.io.savemat("other/version-4.mat", {"a": MATRIX}, format="4")


def graphs():
    """One graph, whose nodes are first mentioned out of their order, under several names."""
    numbered = nx.DiGraph([(0, 2), (0, 1), (2, 1), (1, 3), (3, 0)])
    named = nx.relabel_nodes(numbered, dict(enumerate(["coal", "Unit #2", "Río Alto Dam", "w"])))
    tuples = nx.relabel_nodes(numbered, lambda node: divmod(node, 2))
    for kind, graph in [("numbered", numbered), ("named", named), ("tuples", tuples)]:
        stem = f"graphs/{kind}"
        nx.write_gexf(graph, f"{stem}.gexf")
        nx.write_graphml(graph, f"{stem}.graphml")
        nx.write_gml(graph, f"{stem}.gml", str)
        gap = "\t" if graph is named else " "
        nx.write_edgelist(graph, f"{stem}.edgelist", delimiter=gap)
        nx.write_edgelist(graph, f"{stem}-commas.txt", delimiter=",", data=False)
        nx.write_adjlist(graph, f"{stem}.adjlist", delimiter=gap)
        nx.write_multiline_adjlist(graph, f"{stem}-multiline.adjlist", delimiter=gap)
        edges = nx.to_pandas_edgelist(graph)
        edges.to_csv(f"{stem}-indexed.csv")
        edges.set_axis(["bus0", "bus1"], axis=1).to_csv(f"{stem}-pypsa.csv", index=False)
    by_attribute = nx.convert_node_labels_to_integers(named, label_attribute="name")
    nx.write_gexf(by_attribute, "graphs/attribute.gexf")
    nx.write_gml(by_attribute, "graphs/attribute.gml")
    nx.to_pandas_edgelist(numbered).to_csv("graphs/numbered-spaced.txt", sep=" ")
    nx.to_pandas_adjacency(named).to_csv("graphs/named-matrix.csv")
    nx.to_pandas_adjacency(named).to_csv("graphs/named-matrix-no-index.csv", index=False)
    nx.to_pandas_adjacency(numbered).to_csv("graphs/numbered-matrix.csv")
    matrix = nx.to_numpy_array(numbered, range(4))
    pd.DataFrame(matrix).to_csv("graphs/numbered-matrix-no-index.csv", index=False)
    pd.DataFrame(matrix).to_csv("graphs/numbered-matrix-no-header.csv", header=False)
    np.savetxt("graphs/numbered-matrix.txt", matrix)
    np.savetxt("graphs/numbered-floats.txt", np.array(numbered.edges))
    np.save("graphs/numbered.npy", matrix.astype(bool))
    sparse.save_npz("graphs/numbered.npz", sparse.csr_array(matrix))
    scipy.io.mmwrite("graphs/numbered.mtx", sparse.coo_array(matrix))


tables()
archives()
graphs()
