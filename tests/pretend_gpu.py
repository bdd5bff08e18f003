"""A second torch device that refuses what a GPU refuses, for machines that have none."""

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves

GPU = torch.device("meta")
_CPU = torch.device("cpu")
_TAKE_EITHER = ("copy_", "_has_compatible_shallow_copy_type", "__set__")


def is_on_gpu(tensor):
    return getattr(tensor.untyped_storage(), "on_gpu", False)


def _mark(tensors):
    for tensor in tree_leaves(tensors):
        if isinstance(tensor, torch.Tensor):
            tensor.untyped_storage().on_gpu = True
    return tensors


def _moved(tensor, device):
    if is_on_gpu(tensor) == (device == GPU):
        return tensor
    return _mark(tensor.clone()) if device == GPU else tensor.clone()


class PretendGpu(TorchFunctionMode):
    """Within it, tensors on `GPU` hold real numbers. They neither become arrays nor mix with the CPU's."""

    def __torch_function__(self, function, types, arguments=(), options=None):
        options, name = dict(options or {}), function.__name__
        tensors = [one for one in tree_leaves((arguments, options)) if isinstance(one, torch.Tensor)]
        on_gpu = any(map(is_on_gpu, tensors))
        if function == torch.Tensor.device.__get__:
            return GPU if on_gpu else _CPU
        if name == "cpu":
            return _moved(arguments[0], _CPU)
        if name == "to" and (device := torch._C._nn._parse_to(*arguments[1:], **options))[0] is not None:
            return _moved(arguments[0].to(device[1] or arguments[0].dtype), device[0])
        if options.get("device") is not None:
            return _moved(function(*arguments, **options | {"device": _CPU}), torch.device(options["device"]))
        if not on_gpu or name in _TAKE_EITHER:
            return function(*arguments, **options)
        if name in ("numpy", "__array__") and not options.get("force"):
            raise TypeError("a tensor on the GPU needs cpu() before it becomes an array")
        if name in ("__getitem__", "__setitem__") and is_on_gpu(arguments[0]):
            tensors = []  # the indices may be anywhere
        if any(one.ndim and not is_on_gpu(one) for one in tensors):
            raise RuntimeError(f"{name} got tensors on both the GPU and the CPU")
        return _mark(function(*arguments, **options))
