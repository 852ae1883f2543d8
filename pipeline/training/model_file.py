"""Between the network in torch and its ONNX file, which is all that fine-tuning needs to start from."""

import io
import warnings
from collections.abc import Sequence

import onnx
import torch
from onnx import numpy_helper

from pipeline.segmentation.network.model import FORMAT_KEY, MODEL_FORMAT, TUNED_PLANES_KEY, Model
from pipeline.training.architecture import Network


def to_model(network: Network, tuned_planes: Sequence[str] = ()) -> Model:
    copy = Network(network.widths)
    copy.load_state_dict(network.state_dict())
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        # The newer exporter needs another package, and folds away the names that ``to_network`` reads.
        warnings.simplefilter("ignore")
        torch.onnx.export(
            copy.eval(),
            (torch.zeros(1, 2, 64, 64), torch.arange(2)),
            buffer,  # type: ignore[arg-type]
            input_names=["planes", "kinds"],
            output_names=["maps", "rays_px", "trust"],
            dynamic_axes={"planes": {1: "planes", 2: "rows", 3: "columns"}, "kinds": {0: "planes"}},
            do_constant_folding=False,
            training=torch.onnx.TrainingMode.PRESERVE,
            opset_version=17,
            dynamo=False,
        )
    graph = onnx.load_from_string(buffer.getvalue())
    onnx.helper.set_model_props(graph, {FORMAT_KEY: str(MODEL_FORMAT), TUNED_PLANES_KEY: " ".join(tuned_planes)})
    return Model(graph.SerializeToString(), tuple(tuned_planes))


def to_network(model: Model) -> Network:
    graph = onnx.load_from_string(model.content).graph
    stored = {tensor.name: torch.tensor(numpy_helper.to_array(tensor)) for tensor in graph.initializer}
    # The exporter stores equal tensors once.
    for node in graph.node:
        if node.op_type == "Identity" and node.input[0] in stored:
            stored[node.output[0]] = stored[node.input[0]]
    layers = ("stem", "at_quarter.0.0", "at_eighth.0.0", "at_sixteenth.0.0")
    network = Network([len(stored[f"{layer}.weight"]) for layer in layers])
    network.load_state_dict(
        {
            name: value if name.endswith("num_batches_tracked") else stored[name]
            for name, value in network.state_dict().items()
        }
    )
    return network
