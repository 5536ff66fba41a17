"""The list of built-in models that can be trained. Imports no torch, so name checks answer at once."""

UNROLLED = "unrolled"  # the network of nn
RSRP = "rsrp"  # the network of nn on reports of received power
DEFAULT_MODEL = "gnn"

# "module:Class", in this folder. These are the only classes that a weight file can name.
MODELS = {
    "mlp": "mlp:MLP",
    "cnn": "cnn:CNN",
    "gnn": "gnn:GNN",
    UNROLLED: "unrolled:BeamNetwork",
    RSRP: "rsrp:ReportNetwork",
}
