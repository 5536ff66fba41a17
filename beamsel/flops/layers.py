"""The operations of the layers that torch runs as one operator: convolutions, norms, pools and attention."""

import math

from beamsel.flops.call import Call, Rule, for_each, parts
from beamsel.flops.elementwise import fixed

_SOFTMAX = 4  # for each entry: subtract the largest, exponentiate, add and divide
_STATISTICS = 3  # for each entry: add it to the mean, square its difference and add that
_NORMALISING = 2  # for each entry: subtract the mean and divide
_LAYER_NORM = _STATISTICS + _NORMALISING + 2  # with a weight and a bias


def _convolving(call: Call, outputs: int) -> int:
    """A multiply-add for each weight of a filter, at each of the `outputs`; if transposed, at each input."""
    places = call["input"].numel() if call["transposed"] else outputs
    return 2 * places * call["weight"].shape[1:].numel() * parts(call["weight"]) ** 2


def _convolution(call: Call) -> int:
    outputs = call.output.numel()
    bias = 0 if call["bias"] is None else outputs * parts(call.output)
    return _convolving(call, outputs) + bias


def _convolution_backward(call: Call) -> int:
    """The gradients in the input and in the weights each cost what the convolution did."""
    outputs = call["grad_output"].numel()
    of_input, of_weight, of_bias = call["output_mask"]
    return (of_input + of_weight) * _convolving(call, outputs) + of_bias * outputs


def _bilinear(call: Call) -> int:
    """xᵀAy for each output, as Ay and then an inner product."""
    _, rows, columns = call["i2"].shape
    return 2 * call.output.numel() * rows * (columns + 1)


def _embedding_bag(call: Call) -> int:
    """An addition for each entry of each row that is looked up, and a product if the rows are weighted."""
    entries = call["indices"].numel() * call["weight"].shape[1]
    return entries * (1 if call["per_sample_weights"] is None else 2)


def _normalisation(call: Call) -> int:
    uses_stored_statistics = call["running_mean"] is not None and not call["training"]
    statistics = 0 if uses_stored_statistics else _STATISTICS
    affine = (call["weight"] is not None) + (call["bias"] is not None)
    return call.input.numel() * (statistics + _NORMALISING + affine)


def _average_pool(axes: int) -> Rule:
    def rule(call: Call) -> int:
        window = call["kernel_size"]
        size = math.prod(window) if len(window) == axes else window[0] ** axes
        return call.output.numel() * (size + 1)

    return rule


def _attention(call: Call) -> int:
    """For each pair of a query and a key: their scaled product, the softmax, and the weighted value."""
    query, key, value = call.args[:3]
    pairs = query.shape[:-1].numel() * key.shape[-2]
    return pairs * (2 * query.shape[-1] + 1 + _SOFTMAX + 2 * value.shape[-1])


def _self_attention(call: Call, heads: int) -> int:
    """Multi-head attention of a sequence to itself, with its four projections."""
    length, width = call.input.shape[-2:]
    tokens = call.input.shape[:-1].numel()
    projections = 4 * width * (2 * width + 1)
    return tokens * (projections + length * (4 * width + heads * (1 + _SOFTMAX)))


def _encoder_layer(call: Call) -> int:
    hidden, width = call["ffn_weight_1"].shape
    tokens = call.input.shape[:-1].numel()
    feed_forward = 4 * width * hidden + hidden + width + call["use_gelu"] * hidden
    norms_and_residuals = 2 * width * (_LAYER_NORM + 1)
    return _self_attention(call, call["num_heads"]) + tokens * (feed_forward + norms_and_residuals)


_FUSED_ATTENTION = (
    "_scaled_dot_product_flash_attention_for_cpu _scaled_dot_product_flash_attention "
    "_scaled_dot_product_efficient_attention _scaled_dot_product_cudnn_attention"
)


def _attention_backward(call: Call) -> int:
    """The weights are computed again. Then the queries, keys, values and weights each get a gradient."""
    query, key, value = call.args[1:4]
    pairs = query.shape[:-1].numel() * key.shape[-2]
    return pairs * (6 * query.shape[-1] + 4 * value.shape[-1] + 2 * (1 + _SOFTMAX))


RULES: dict[str, Rule] = {
    **for_each("convolution _convolution", _convolution),
    "convolution_backward": _convolution_backward,
    "_trilinear": _bilinear,
    **for_each("_embedding_bag _embedding_bag_forward_only", _embedding_bag),
    **for_each("_softmax _safe_softmax _masked_softmax _log_softmax", fixed(_SOFTMAX)),
    **for_each("_softmax_backward_data _log_softmax_backward_data", fixed(_SOFTMAX)),
    **for_each(
        "native_layer_norm native_group_norm native_batch_norm cudnn_batch_norm _native_batch_norm_legit "
        "_native_batch_norm_legit_no_training _batch_norm_no_update",
        _normalisation,
    ),
    **for_each(
        "native_layer_norm_backward native_group_norm_backward native_batch_norm_backward",
        lambda call: 2 * _LAYER_NORM * call.input.numel(),
    ),
    **for_each("_weight_norm_interface _fused_rms_norm", fixed(4)),
    "native_dropout": fixed(2),
    "avg_pool2d": _average_pool(2),
    "avg_pool3d": _average_pool(3),
    **for_each(
        "_adaptive_avg_pool2d _adaptive_avg_pool3d avg_pool2d_backward avg_pool3d_backward "
        "_adaptive_avg_pool2d_backward _adaptive_avg_pool3d_backward",
        lambda call: call.input.numel() + call.output.numel(),
    ),
    # An interpolated entry is a weighted sum of 2, 4, 8 or 16 neighbours.
    "upsample_linear1d": fixed(4),
    "upsample_bilinear2d": fixed(8),
    "upsample_trilinear3d": fixed(16),
    "upsample_bicubic2d": fixed(32),
    **for_each(_FUSED_ATTENTION, _attention),
    **{f"{name}_backward": _attention_backward for name in _FUSED_ATTENTION.split()},
    "_native_multi_head_attention": lambda call: _self_attention(call, call["num_head"]),
    "_transformer_encoder_layer_fwd": _encoder_layer,
    # On CUDA: a cell's biases and gates, after its two matrix products.
    "_thnn_fused_lstm_cell": fixed(21),
    "_thnn_fused_gru_cell": fixed(16),
}
