"""All that a run needs to go on, as named tensors: the weights, the optimisers, the schedulers and the step count."""

import json
from typing import Any

import pytorch_lightning as pl
import torch
from torch import Tensor

_OPTIMIZER, _SCHEDULES = "optimizer.", "gmgm.schedules"


def state_of(trainer: pl.Trainer, module: pl.LightningModule) -> dict[str, Tensor]:
    """The state of a module that is being trained. What is no tensor goes into one tensor, as the bytes of JSON."""
    state = dict(module.state_dict())
    for number, optimizer in enumerate(trainer.optimizers):
        for weight, moments in optimizer.state_dict()["state"].items():
            known = {name: values for name, values in moments.items() if values is not None}
            state |= {f"{_OPTIMIZER}{number}.{weight}.{name}": torch.as_tensor(v) for name, v in known.items()}
    schedules = {
        "schedulers": [each.scheduler.state_dict() for each in trainer.lr_scheduler_configs],
        "groups": [[_settings(group) for group in optimizer.param_groups] for optimizer in trainer.optimizers],
        "global_step": trainer.global_step,
    }
    text = json.dumps(schedules, default=lambda value: value.tolist() if hasattr(value, "tolist") else None)
    state[_SCHEDULES] = torch.frombuffer(bytearray(text.encode()), dtype=torch.uint8)
    return {name: values.detach().cpu() for name, values in state.items()}


def restore(state: dict[str, Tensor], trainer: pl.Trainer, module: pl.LightningModule) -> None:
    """Put what `state_of` gave into a new trainer and module, at the start of their training."""
    state = dict(state)
    moments: list[dict[int, dict[str, Tensor]]] = [{} for _ in trainer.optimizers]
    for key in [key for key in state if key.startswith(_OPTIMIZER)]:
        _, number, weight, name = key.split(".")
        moments[int(number)].setdefault(int(weight), {})[name] = state.pop(key)
    for optimizer, saved in zip(trainer.optimizers, moments, strict=True):
        optimizer.load_state_dict(optimizer.state_dict() | {"state": saved})
    if _SCHEDULES in state:
        _restore_schedules(json.loads(state.pop(_SCHEDULES).numpy().tobytes()), trainer, module)
    module.load_state_dict(state)


def _restore_schedules(schedules: dict[str, Any], trainer: pl.Trainer, module: pl.LightningModule) -> None:
    for each, saved in zip(trainer.lr_scheduler_configs, schedules["schedulers"], strict=True):
        each.scheduler.load_state_dict(_like(each.scheduler.state_dict(), saved))
    for optimizer, groups in zip(trainer.optimizers, schedules["groups"], strict=True):
        for group, saved in zip(optimizer.param_groups, groups, strict=True):
            group.update(_like(_settings(group), saved))
    # Lightning has no setter for `global_step`, which reads one of these two counters.
    loop = trainer.fit_loop.epoch_loop
    if module.automatic_optimization:
        counter = loop.automatic_optimization.optim_progress.optimizer.step.total
    else:
        counter = loop.manual_optimization.optim_step_progress.total
    counter.ready = counter.completed = schedules.get("global_step", 0)


def _settings(group: dict[str, Any]) -> dict[str, Any]:
    """Those of an optimiser's group of parameters that a schedule can change."""
    return {name: value for name, value in group.items() if isinstance(value, float | tuple) or name == "lr"}


def _like(fresh: Any, saved: Any) -> Any:
    """A saved value in the types of a fresh one. JSON holds no functions, tuples or tensors, and only text as keys."""
    if saved is None:
        return fresh
    if isinstance(fresh, dict) and isinstance(saved, dict):
        keys = {json.dumps(key) if not isinstance(key, str) else key: key for key in fresh}
        merged = fresh.copy()
        for text, value in saved.items():
            key = keys.get(text, text)
            merged[key] = _like(fresh.get(key), value)
        return merged
    if isinstance(fresh, list | tuple) and isinstance(saved, list) and len(fresh) == len(saved):
        items = list(map(_like, fresh, saved))
        return tuple(items) if isinstance(fresh, tuple) else items
    return fresh.new_tensor(saved) if isinstance(fresh, Tensor) else saved
