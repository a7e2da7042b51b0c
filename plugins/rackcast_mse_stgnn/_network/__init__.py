"""The network. Equation and section numbers are the paper's.

Sequences are batch x nodes x time x features. In a graph, row i and column j hold the influence of node j on node i.
"""

from ._architecture import Architecture
from ._cues import Futures
from ._encoder import edge_entropy
from ._graphs import Graphs
from ._inputs import DEVIATION, Arrangement, GraphWindow
from ._model import Network, Output

__all__ = [
    "DEVIATION",
    "Architecture",
    "Arrangement",
    "Futures",
    "GraphWindow",
    "Graphs",
    "Network",
    "Output",
    "edge_entropy",
]
