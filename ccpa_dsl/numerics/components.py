"""Connected components of a graph."""

from __future__ import annotations

import numpy as np

from ccpa_dsl.base.arrays import Ints

_NETWORKX_EDGES = 2000
"""networkx spends microseconds and half a kilobyte on an edge; past this, SciPy takes over."""


def components(edges: Ints, size: int) -> Ints:
    """The number of each vertex's connected component, in order of first vertices."""
    first = np.arange(size)
    if not len(edges):
        return first
    if len(edges) <= _NETWORKX_EDGES:
        import networkx as nx

        graph: nx.Graph[int] = nx.Graph()
        graph.add_edges_from(edges.tolist())
        for group in nx.connected_components(graph):
            first[list(group)] = min(group)
    else:
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        matrix = coo_array((np.ones(len(edges), bool), (edges[:, 0], edges[:, 1])), (size, size))
        labels = connected_components(matrix, directed=False)[1]
        first = np.unique(labels, return_index=True)[1][labels]
    return (np.cumsum(first == np.arange(size)) - 1)[first]
