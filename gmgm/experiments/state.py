"""All that a run needs to go on, as named tensors: the weights, the optimisers' moments and the schedulers."""

import json
from typing import Any

import pytorch_lightning as pl
import torch
from torch import Tensor

_OPTIMIZER, _SCHEDULES = "optimizer.", "gmgm.schedules"


def state_of(trainer: pl.Trainer, module: pl.LightningModule) -> dict[str, Tensor]:
    state = dict(module.state_dict())
    for number, optimizer in enumerate(trainer.optimizers):
        for weight, moments in optimizer.state_dict()["state"].items():
            known = {name: values for name, values in moments.items() if values is not None}
            state |= {f"{_OPTIMIZER}{number}.{weight}.{name}": torch.as_tensor(v) for name, v in known.items()}
    if trainer.lr_scheduler_configs:
        schedules = {
            "schedulers": [each.scheduler.state_dict() for each in trainer.lr_scheduler_configs],
            "groups": [[_settings(group) for group in optimizer.param_groups] for optimizer in trainer.optimizers],
        }
        text = json.dumps(schedules, default=lambda _: None)
        state[_SCHEDULES] = torch.frombuffer(bytearray(text.encode()), dtype=torch.uint8)
    return {name: values.detach().cpu() for name, values in state.items()}


def restore(state: dict[str, Tensor], trainer: pl.Trainer, module: pl.LightningModule) -> None:
    state = dict(state)
    moments: list[dict[int, dict[str, Tensor]]] = [{} for _ in trainer.optimizers]
    for key in [key for key in state if key.startswith(_OPTIMIZER)]:
        _, number, weight, name = key.split(".")
        moments[int(number)].setdefault(int(weight), {})[name] = state.pop(key)
    for optimizer, saved in zip(trainer.optimizers, moments, strict=True):
        optimizer.load_state_dict(optimizer.state_dict() | {"state": saved})
    if _SCHEDULES in state:
        schedules = json.loads(state.pop(_SCHEDULES).numpy().tobytes())
        for each, found in zip(trainer.lr_scheduler_configs, schedules["schedulers"], strict=True):
            each.scheduler.load_state_dict(_like(each.scheduler.state_dict(), found))
        for optimizer, groups in zip(trainer.optimizers, schedules["groups"], strict=True):
            for group, settings in zip(optimizer.param_groups, groups, strict=True):
                group.update(settings)
    module.load_state_dict(state)


def _settings(group: dict[str, object]) -> dict[str, object]:
    return {name: value for name, value in group.items() if name in ("lr", "betas", "momentum")}


def _like(fresh: dict[str, Any], saved: dict[str, Any]) -> dict[str, Any]:
    """The saved state of a scheduler, but for what JSON cannot hold: functions, and tables keyed by numbers."""
    return fresh | {name: value for name, value in saved.items() if value is not None and not isinstance(value, dict)}
